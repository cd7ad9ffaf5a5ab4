import { baseAddress, secureUrl } from "../net/address.ts";
import { textAt } from "../net/json.ts";
import { demand, readOptions } from "./options.ts";
import { type CommonOptions, commonPart } from "./preset.ts";
import type { Account, Provider, Tokens } from "./provider.ts";

export interface ApiTokenOptions<Id extends string> extends CommonOptions<Id> {
  id: Id;
  /** The base that `fetch("/path")` is appended to. */
  apiUrl: string;
  /** A GET that only a working token may make, best the one that says whose it is: `/user`. Default: `apiUrl`. */
  checkPath?: string;
  /** The header that carries the token. Default: `Authorization`. */
  header?: string;
  /** Its value, such as `Token token={token}`. Default: `Bearer {token}`, or the bare token in another header. */
  format?: string;
  /** Basic credentials in place of `format`, such as `{token}:X`. With `{username}`, the page asks for that too. */
  basic?: string;
  /** Sent with every call, such as an API version. */
  headers?: Record<string, string>;
  /** Where people create a token. The page links to it. */
  helpUrl?: string;
}

const HEADER_NAME = /^(?!(host|connection|content-\w+|transfer-encoding)$)[\w-]+$/i;
const PRINTABLE = /^[\x20-\x7e]+$/;

/** A service with personal tokens, which their owners paste on the vault's page. Throws `invalid_config`. */
export function apiToken<const Id extends string>(given: ApiTokenOptions<Id>): Provider<Id> {
  const options = readOptions("apiToken", given);
  const { id, checkPath, basic, helpUrl } = options;
  demand(id, 'apiToken() needs an id, such as "acme".');
  const common = commonPart(options, id, { id: "" });
  const { name } = common;
  const url = baseAddress(`${name}'s apiUrl`, options.apiUrl);
  const header = (options.header ?? "authorization").toLowerCase();
  const template = basic ?? options.format ?? (header === "authorization" ? "Bearer {token}" : "{token}");
  const headers = options.headers ?? {};

  demand(HEADER_NAME.test(header), `${name}'s header must be a header's name, such as X-Api-Key.`);
  demand(basic === undefined || options.format === undefined, `${name} has both a format and basic. Keep one.`);
  demand(
    basic === undefined || /\{token\}.*:|:.*\{token\}/.test(basic),
    `${name}'s basic must have a colon and {token} in it, as in "{username}:{token}" or "{token}:".`,
  );
  demand(
    PRINTABLE.test(template) && template.includes("{token}"),
    `${name}'s format must be printable ASCII with {token} in it, as in "Token {token}".`,
  );
  demand(
    Object.entries(headers).every(([field, value]) => HEADER_NAME.test(field) && PRINTABLE.test(value)),
    `${name}'s headers must have plain names, and values of printable ASCII.`,
  );
  demand(checkPath === undefined || /^\/\S*$/.test(checkPath), `${name}'s checkPath must be a path, such as /user.`);
  demand(helpUrl === undefined || secureUrl(helpUrl), `${name}'s helpUrl must be an https:// address.`);

  const authValue = ({ accessToken, username = "" }: Tokens): string => {
    const filled = template.replace(/\{(token|username)\}/g, (_, part) => (part === "token" ? accessToken : username));
    return basic === undefined ? filled : `Basic ${Buffer.from(filled).toString("base64")}`;
  };
  const checkUrl = url + (checkPath ?? "");
  return {
    ...common,
    api: {
      url,
      authHeader: header,
      authValue,
      headers: Object.fromEntries(new Headers(headers)),
      checkUrl,
      // No list could be complete for an unknown service. These are the usual names of where tokens are made.
      secretPaths: /\/(\w*[_-])?((api|access|auth)[_-]?(tokens?|keys?)|tokens)([/.]|$)/,
    },
    oauth: {
      grant: "api_token",
      scopes: [],
      // Nobody can tell what a pasted token may do.
      impliesScope: () => true,
      paste: { asksUsername: template.includes("{username}"), helpUrl, isCheckChosen: checkPath !== undefined },
      identify: async ({ tokens, get }) => (checkPath ? accountIn(await get(checkUrl), tokens) : undefined),
    },
  };
}

const PLACES = [["user"], ["data"], ["result"], []];
const ID_FIELDS = ["id", "sub", "accountId", "account_id", "user_id", "gid", "uuid"];
const NAME_FIELDS = ["email", "emailAddress", "login", "username", "displayName", "name", "user"];

/** The account in a who-am-I reply of any usual shape. A field that echoes the token is passed over. */
export function accountIn(reply: unknown, { accessToken, username }: Tokens): Account | undefined {
  for (const place of PLACES) {
    const first = (fields: string[]): string | undefined =>
      fields.map((field) => textAt(reply, ...place, field)).find((text) => text && !text.includes(accessToken));
    const [id, name] = [first(ID_FIELDS), first(NAME_FIELDS)];
    if (id || name) return { id: id ?? name ?? "", name: (name ?? username ?? id ?? "").slice(0, 200) };
  }
  return undefined;
}
