// Providers, from settings.

import { z } from "zod";
import * as presets from "../../providers/index.ts";
import { type Kind, listOf, OPTIONS, type Rule } from "../../providers/options.ts";
import { actsAsApp, isProviderId, type Provider } from "../../providers/provider.ts";
import type { Reader } from "./reader.ts";

/** What an ID in `CUSTOM_PROVIDERS` can be, by its `<ID>_TYPE`, besides a preset. */
const GENERIC_TYPES = ["oauth2", "api_token", "mcp"];
export const PRESET_IDS = Object.keys(OPTIONS).filter((kind) => !/^(oauth2|apiToken|mcp|perTenant)$/.test(kind));

type Options = Record<string, unknown>;

const prefixOf = (id: string): string => `${id.toUpperCase()}_`;

/** The options that are not simply the setting of their name. Each is given that setting's name. */
const READERS: Record<string, (reader: Reader, setting: string, id: string) => unknown> = {
  id: (_reader, _setting, id) => id,
  clientSecret: (reader, setting) => reader.secret(setting),
  clientKey(reader, setting) {
    const privateKey = reader.secret(setting);
    if (privateKey === undefined) return undefined;
    const [keyId, audience] = [reader.text(`${setting}_ID`), reader.text(`${setting}_AUDIENCE`)];
    return { privateKey, keyId, audience, certificate: reader.secret(`${setting}_CERTIFICATE`) };
  },
  url: (reader, _setting, id) => reader.text(`${prefixOf(id)}MCP_URL`),
  normalizeReply(reader, _setting, id) {
    const field = reader.text(`${prefixOf(id)}REPLY_FIELD`);
    return field && ((reply: Options) => reply[field]);
  },
};

function readProvider(reader: Reader, id: string, type: string): Provider {
  const kind = (type === "api_token" ? "apiToken" : type) as Exclude<Kind, "perTenant">;
  const options: Options = {};
  for (const [name, rule] of Object.entries<Rule>(OPTIONS[kind])) {
    const setting = prefixOf(id) + name.replace(/[A-Z]/g, "_$&").toUpperCase();
    const schema = z
      .string()
      .transform((text) => rule.read(rule.parse ? rule.parse(text) : text))
      .refine((value) => value !== undefined);
    options[name] = READERS[name] ? READERS[name](reader, setting, id) : reader.parse(setting, schema, rule.must);
  }
  // GitHub Actions sets GITHUB_API_URL for its own ends, so it counts only beside a base URL.
  if (kind === "github" && !options.baseUrl) options.apiUrl = undefined;
  // These two have no such option, and will say so.
  if (kind === "salesforce" || kind === "oauth2") options.baseUrl = reader.text(`${prefixOf(id)}BASE_URL`);
  const mayRegister = kind === "mcp" && !actsAsApp(options);
  if (kind !== "apiToken" && !mayRegister) requireCredentials(reader, prefixOf(id), options);
  return (Reflect.get(presets, kind) as (options: object) => Provider)(options);
}

/** Puts in stand-ins for what is missing, so that the provider's other settings are checked in the same run. */
function requireCredentials(reader: Reader, prefix: string, options: Options): void {
  const advice = "Copy it from the provider's OAuth app.";
  reader.require(`${prefix}CLIENT_ID`, options.clientId, advice);
  options.clientId ??= "missing";
  if (options.clientKey || options.clientAuth === "none") return;
  const orKey = "clientKey" in options ? ` To sign with a key instead, set ${prefix}CLIENT_KEY.` : "";
  const orPublic = "clientAuth" in options ? ` For a public client, set ${prefix}CLIENT_AUTH=none.` : "";
  if (!reader.isUnreadable(`${prefix}CLIENT_KEY`)) {
    reader.require(`${prefix}CLIENT_SECRET`, options.clientSecret, advice + orKey + orPublic);
  }
  options.clientSecret ??= "missing";
}

function hasCredentials(reader: Reader, id: string): boolean {
  const client = `${prefixOf(id)}CLIENT_`;
  const key = (): unknown => "clientKey" in OPTIONS[id as Kind] && reader.secret(`${client}KEY`);
  return Boolean(reader.text(`${client}ID`) ?? reader.secret(`${client}SECRET`) ?? key());
}

/** The presets whose credentials are set, and the services that `CUSTOM_PROVIDERS` names, right or wrong. */
export function namedProviders(reader: Reader): { presetIds: string[]; customIds: string[] } {
  const customIds = [...new Set(listOf(reader.text("CUSTOM_PROVIDERS")?.toLowerCase()))];
  return { presetIds: PRESET_IDS.filter((id) => hasCredentials(reader, id)), customIds };
}

/** Why `CUSTOM_PROVIDERS` cannot have an ID. What is no ID at all may be a secret, and is not quoted. */
function problemWith(id: string): string | undefined {
  if (!isProviderId(id)) return "CUSTOM_PROVIDERS must list IDs of up to 32 letters, digits and _, other than slack.";
  if (!PRESET_IDS.includes(id)) return undefined;
  return `CUSTOM_PROVIDERS lists ${id}, which is built in. Take it out, and set ${prefixOf(id)}CLIENT_ID and ${prefixOf(id)}CLIENT_SECRET. For its MCP server, list another ID, such as ${id}_tools, and set ${prefixOf(id)}TOOLS_MCP_URL.`;
}

export function readProviders(reader: Reader): Provider[] {
  const { presetIds, customIds } = namedProviders(reader);
  reader.problems.push(...new Set(customIds.flatMap((id) => problemWith(id) ?? [])));
  const ids = [...presetIds, ...customIds.filter((id) => !problemWith(id))];
  return ids.flatMap((id) => {
    const type = typeOf(reader, id);
    return (type && reader.check(`${prefixOf(id)}*: `, () => readProvider(reader, id, type))) || [];
  });
}

/** Undefined if `<ID>_TYPE` names no type. */
export function typeOf(reader: Reader, id: string): string | undefined {
  if (PRESET_IDS.includes(id)) return id;
  const setting = `${prefixOf(id)}TYPE`;
  if (reader.text(setting)) return reader.oneOf(setting, [...GENERIC_TYPES, ...PRESET_IDS]);
  return reader.text(`${prefixOf(id)}MCP_URL`) ? "mcp" : "oauth2";
}
