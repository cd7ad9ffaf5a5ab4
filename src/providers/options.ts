// The options that each kind of provider takes. From this table a wrong value is refused, a misspelt name is noticed,
// and the app's settings are named: `loginUrl` is `<ID>_LOGIN_URL`. Types and meanings are beside each provider.

import { z } from "zod";
import { VaultError } from "../errors.ts";
import { unknownOptions } from "../unknown-options.ts";

export interface Rule {
  /** Completes the sentence "It must be…". */
  must: string;
  /** Gives the value as its type has it, or undefined if it is wrong. What JavaScript would coerce soundly is taken. */
  read(value: unknown): unknown;
  /** Makes a value of a setting's text. Default: the text. */
  parse?(text: string): unknown;
}

const stringbool = z.stringbool();
const isIterable = (value: unknown): value is Iterable<unknown> =>
  typeof value === "object" && value !== null && Symbol.iterator in value;
const isPrintable = (value: unknown): boolean => typeof value !== "function" && !/^\[object /.test(String(value));

export function listOf(text: string | undefined): string[] | undefined {
  return text?.split(/[\s,]+/).filter(Boolean);
}

export const either = (choices: string[]): string => `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`;

const text: Rule = {
  must: "a string",
  read: (value) => (typeof value === "string" ? value : value instanceof URL ? value.href : undefined),
};

/** A bare string is refused, since `"T12".includes("T1")` would pass for a match. */
const list: Rule = {
  must: "an array of strings",
  read(value) {
    const items = isIterable(value) ? [...value].filter((item) => item !== undefined && item !== null) : undefined;
    return items?.every((item) => typeof item === "string" || typeof item === "number") ? items.map(String) : undefined;
  },
  parse: listOf,
};

const fields: Rule = {
  must: "an object of strings",
  read(value) {
    if (typeof value !== "object" || !value || Array.isArray(value)) return undefined;
    const all = isIterable(value) ? ([...value] as [string, unknown][]) : Object.entries(value);
    const given = all.filter(([, field]) => field !== undefined);
    if (!given.every(([, field]) => isPrintable(field))) return undefined;
    return Object.fromEntries(given.map(([name, field]) => [name, String(field)]));
  },
  parse: (query) => new URLSearchParams(query),
};

const flag: Rule = {
  must: "true or false",
  read: (value) => (typeof value === "boolean" ? value : undefined),
  parse: (word) => stringbool.safeParse(word).data,
};

/** Also takes a value such as `"true"` or `0`, unless `isOn` makes the opposite of what it says. */
const looseFlag = (isOn: (value: unknown) => boolean): Rule => ({
  ...flag,
  read: (value) => (flag.parse?.(String(value || false)) === isOn(value) ? isOn(value) : undefined),
});

const amount = (unit: string, most = Number.POSITIVE_INFINITY): Rule => ({
  must: `a number of ${unit}`,
  read(value) {
    const number = typeof value === "string" && value.trim() ? Number(value) : value;
    return typeof number === "number" && number >= 0 && number <= most ? number : undefined;
  },
});

const oneOf = (...choices: string[]): Rule => ({
  must: either(choices),
  read: (value) => choices.find((choice) => choice === value),
});

/** For an option that `isWanted && value` may switch off. */
const orFalsy = (rule: Rule): Rule => ({ ...rule, read: (value) => (value ? rule.read(value) : value) });

const AUTH_ALIASES = new Map<unknown, string>([
  ["client_secret_basic", "basic"],
  ["client_secret_post", "body"],
  ["header", "basic"],
  ["post", "body"],
  ["basic_unencoded", "basic_unencoded"],
]);
const authMethod = oneOf("basic", "body", "none");
const clientAuth = orFalsy({
  must: `${authMethod.must}. For private_key_jwt, leave it out and give a client key`,
  read: (value) => AUTH_ALIASES.get(value) ?? authMethod.read(value),
});

const clientKey: Rule = {
  must: "an object, as in { privateKey }",
  read: (value) => (typeof value === "object" && !isIterable(value) ? value : undefined),
};

// Under perTenant() the ID is replaced, so a row's number will do. createVault() checks every other.
const id: Rule = { ...text, read: (value) => text.read(typeof value === "number" ? String(value) : value) };
const COMMON = { id, name: text, tenants: list };
const CLIENT = {
  ...COMMON,
  clientId: text,
  clientSecret: orFalsy(text),
  scopes: list,
  grant: oneOf("authorization_code", "client_credentials"),
  authorizeParams: fields,
};
const OAUTH = { ...CLIENT, reuseWindowSeconds: amount("seconds", Number.MAX_VALUE) };
const PRESET = { ...OAUTH, baseUrl: text };

export const OPTIONS = {
  salesforce: { ...OAUTH, clientKey, loginUrl: text },
  hubspot: { ...PRESET, ignoreUserPermissions: looseFlag(Boolean) },
  zoho: PRESET,
  pipedrive: PRESET,
  google: PRESET,
  microsoft: { ...PRESET, clientKey, tenant: text },
  github: { ...PRESET, apiUrl: text },
  gitlab: PRESET,
  atlassian: { ...PRESET, product: oneOf("jira", "confluence"), site: orFalsy(text) },
  linear: PRESET,
  notion: PRESET,
  zendesk: { ...PRESET, subdomain: text },
  oauth2: {
    ...OAUTH,
    clientKey,
    apiUrl: text,
    issuer: text,
    authorizeUrl: text,
    tokenUrl: text,
    revokeUrl: text,
    userinfoUrl: text,
    clientAuth,
    pkce: flag,
    tokenParams: fields,
    callbackParams: list,
    normalizeReply: orFalsy({ must: "a function", read: (value) => (typeof value === "function" ? value : undefined) }),
    idleLimitDays: orFalsy(amount("days")),
  },
  mcp: {
    ...CLIENT,
    clientKey,
    url: text,
    issuer: text,
    assumePkce: flag,
    shareTools: flag,
    readOnlyTools: list,
    clientMetadataUrl: { ...orFalsy(text), parse: (word) => word !== "false" && word },
  },
  apiToken: {
    ...COMMON,
    apiUrl: text,
    checkPath: text,
    header: text,
    format: text,
    basic: text,
    headers: fields,
    helpUrl: text,
  },
  perTenant: { name: text, trustTenantServers: looseFlag((value) => value === true) },
} satisfies Record<string, Record<string, Rule>>;

export type Kind = keyof typeof OPTIONS;

/** Makes the compiler refuse an option that has a type and no rule. */
type Ruled<Options, K extends Kind> = Record<Exclude<keyof Options, keyof (typeof OPTIONS)[K]>, never>;

/** What a provider was given, checked. `warnings` are about names that it does not know. */
export type Checked<Options> = Options & { kind: Kind; warnings: string[] };

/** Throws `invalid_config`, and never prints a value. Undefined and null pass as they are. */
export function readOptions<K extends Kind, Options extends object>(
  kind: K,
  given: Options & NoInfer<Ruled<Options, K>>,
): Checked<Options> {
  demand(typeof given === "object" && given, `${kind}() takes an object of options.`);
  const rules = Object.entries<Rule>(OPTIONS[kind]).filter(([name]) => name in given);
  const checked = rules.map(([name, rule]) => {
    const value: unknown = Reflect.get(given, name);
    if (value === undefined || value === null) return [name, value];
    const read = rule.read(value);
    demand(read !== undefined, `The ${name} of ${kind}() must be ${rule.must}.`);
    return [name, read];
  });
  const warnings = unknownOptions(`${kind}()`, given, Object.keys(OPTIONS[kind]));
  return { ...Object.fromEntries(checked), kind, warnings };
}

/** Throws `invalid_config` unless `condition` holds. */
export function demand(condition: unknown, message: string): asserts condition {
  if (!condition) throw new VaultError("invalid_config", message);
}
