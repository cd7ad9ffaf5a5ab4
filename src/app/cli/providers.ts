// Providers, from settings.

import { z } from "zod";
import * as presets from "../../providers/index.ts";
import type { ClientOptions, CommonOptions, PresetOptions } from "../../providers/preset.ts";
import type { Provider } from "../../providers/provider.ts";
import type { Reader } from "./reader.ts";

/** One provider's settings, by what follows its prefix. */
class Own {
  readonly id: string;
  readonly prefix: string;
  readonly #reader: Reader;

  constructor(reader: Reader, id: string) {
    this.id = id;
    this.prefix = `${id.toUpperCase()}_`;
    this.#reader = reader;
  }

  text(suffix: string): string | undefined {
    return this.#reader.text(this.prefix + suffix);
  }

  parse<T>(suffix: string, schema: z.ZodType<T>, rule: string): T | undefined {
    return this.#reader.parse(this.prefix + suffix, schema, rule);
  }

  oneOf<const T extends string>(suffix: string, ...choices: T[]): T | undefined {
    return this.parse(suffix, z.enum(choices), `${choices.slice(0, -1).join(", ")} or ${choices.at(-1)}`);
  }

  flag(suffix: string): boolean | undefined {
    return this.parse(suffix, z.stringbool(), "true or false");
  }

  /** A setting that is written as a query string. */
  params(suffix: string): Record<string, string> {
    return Object.fromEntries(new URLSearchParams(this.text(suffix)));
  }

  hasCredentials(): boolean {
    return Boolean(this.text("CLIENT_ID") ?? this.#secret());
  }

  /** For a provider that can do without either. */
  credentials(): Pick<ClientOptions, "clientId" | "clientSecret"> {
    return { clientId: this.text("CLIENT_ID"), clientSecret: this.#secret() };
  }

  common(): CommonOptions & { id: string } {
    return { id: this.id, name: this.text("NAME"), tenants: listOf(this.text("TENANTS")) };
  }

  client({ isPublic = false, orElse = "" } = {}): PresetOptions & { id: string } {
    const [clientId, clientSecret] = [this.text("CLIENT_ID"), this.#secret()];
    const advice = "Copy it from the provider's OAuth app.";
    this.#reader.require(`${this.prefix}CLIENT_ID`, clientId, advice);
    if (!isPublic) this.#reader.require(`${this.prefix}CLIENT_SECRET`, clientSecret, advice + orElse);
    return {
      ...this.common(),
      // Stand-ins for what is missing, so that the provider's other settings are checked in the same run.
      clientId: clientId ?? "missing",
      clientSecret: clientSecret ?? (isPublic ? undefined : "missing"),
      scopes: listOf(this.text("SCOPES")),
      grant: this.oneOf("GRANT", "authorization_code", "client_credentials"),
      authorizeParams: this.params("AUTHORIZE_PARAMS"),
      reuseWindowSeconds: this.parse("REUSE_WINDOW_SECONDS", z.coerce.number().nonnegative(), "a number of seconds"),
      baseUrl: this.text("BASE_URL"),
    };
  }

  #secret(): string | undefined {
    return this.#reader.secret(`${this.prefix}CLIENT_SECRET`);
  }
}

type Build = (own: Own) => Provider;

const PRESETS: Record<string, Build> = {
  salesforce: (own) => presets.salesforce({ ...own.client(), loginUrl: own.text("LOGIN_URL") }),
  hubspot: (own) => presets.hubspot({ ...own.client(), ignoreUserPermissions: own.flag("IGNORE_USER_PERMISSIONS") }),
  zoho: (own) => presets.zoho(own.client()),
  pipedrive: (own) => presets.pipedrive(own.client()),
  google: (own) => presets.google(own.client()),
  microsoft: (own) => presets.microsoft({ ...own.client(), tenant: own.text("TENANT") }),
  // GitHub Actions sets GITHUB_API_URL for its own ends, so it counts only beside a base URL.
  github: (own) => presets.github({ ...own.client(), apiUrl: own.text("BASE_URL") && own.text("API_URL") }),
  gitlab: (own) => presets.gitlab(own.client()),
  atlassian: (own) =>
    presets.atlassian({ ...own.client(), product: own.oneOf("PRODUCT", "jira", "confluence"), site: own.text("SITE") }),
  linear: (own) => presets.linear(own.client()),
  notion: (own) => presets.notion(own.client()),
  zendesk: (own) => presets.zendesk({ ...own.client(), subdomain: own.text("SUBDOMAIN") }),
};

export const PRESET_IDS = Object.keys(PRESETS);

/** What an ID in `CUSTOM_PROVIDERS` can be, by its `<ID>_TYPE`. */
const TYPES: Record<string, Build> = { oauth2, api_token: apiToken, mcp, ...PRESETS };

function oauth2(own: Own): Provider {
  const clientAuth = own.oneOf("CLIENT_AUTH", "basic", "body", "none");
  const orElse = ` For a public client, set ${own.prefix}CLIENT_AUTH=none.`;
  const replyField = own.text("REPLY_FIELD");
  return presets.oauth2({
    ...own.client({ isPublic: clientAuth === "none", orElse }),
    apiUrl: own.text("API_URL") ?? "",
    issuer: own.text("ISSUER"),
    authorizeUrl: own.text("AUTHORIZE_URL"),
    tokenUrl: own.text("TOKEN_URL"),
    revokeUrl: own.text("REVOKE_URL"),
    userinfoUrl: own.text("USERINFO_URL"),
    clientAuth,
    pkce: own.flag("PKCE"),
    tokenParams: own.params("TOKEN_PARAMS"),
    callbackParams: listOf(own.text("CALLBACK_PARAMS")),
    normalizeReply: replyField ? (reply) => reply[replyField] : undefined,
    idleLimitDays: own.parse("IDLE_LIMIT_DAYS", z.coerce.number().positive(), "a number of days"),
  });
}

function apiToken(own: Own): Provider {
  return presets.apiToken({
    ...own.common(),
    apiUrl: own.text("API_URL") ?? "",
    checkPath: own.text("CHECK_PATH"),
    header: own.text("HEADER"),
    format: own.text("FORMAT"),
    basic: own.text("BASIC"),
    headers: own.params("HEADERS"),
    helpUrl: own.text("HELP_URL"),
  });
}

function mcp(own: Own): Provider {
  const metadataUrl = own.text("CLIENT_METADATA_URL");
  return presets.mcp({
    ...own.common(),
    ...own.credentials(),
    url: own.text("MCP_URL") ?? "",
    issuer: own.text("ISSUER"),
    assumePkce: own.flag("ASSUME_PKCE"),
    scopes: listOf(own.text("SCOPES")),
    readOnlyTools: listOf(own.text("READ_ONLY_TOOLS")),
    clientMetadataUrl: metadataUrl === "false" ? false : metadataUrl,
    authorizeParams: own.params("AUTHORIZE_PARAMS"),
  });
}

export function listOf(text: string | undefined): string[] | undefined {
  return text?.split(/[\s,]+/).filter(Boolean);
}

/** The presets whose credentials are set, and the services that `CUSTOM_PROVIDERS` names. */
export function readProviders(reader: Reader): Provider[] {
  const customIds = [...new Set(listOf(reader.text("CUSTOM_PROVIDERS")?.toLowerCase()))];
  const taken = customIds.filter((id) => [...PRESET_IDS, "slack"].includes(id) || !/^[a-z][a-z0-9_]{0,31}$/.test(id));
  if (taken.length > 0) {
    reader.problems.push(
      "CUSTOM_PROVIDERS must list IDs of letters, digits and _, other than slack and the built-in providers.",
    );
  }
  const ids = [
    ...PRESET_IDS.filter((id) => new Own(reader, id).hasCredentials()),
    ...customIds.filter((id) => !taken.includes(id)),
  ];
  return ids.flatMap((id) => {
    const own = new Own(reader, id);
    return reader.check(`${own.prefix}*: `, () => TYPES[typeOf(reader, id) ?? ""]?.(own)) ?? [];
  });
}

/** Undefined if `<ID>_TYPE` names no type. */
export function typeOf(reader: Reader, id: string): string | undefined {
  if (PRESET_IDS.includes(id)) return id;
  const own = new Own(reader, id);
  if (own.text("TYPE")) return own.oneOf("TYPE", ...Object.keys(TYPES));
  return own.text("MCP_URL") ? "mcp" : "oauth2";
}
