// What release 1.0 promises to keep. Adding to it is a decision; removing from it breaks someone's program.
// The types are pinned by fixtures/program-1.0.mts, which package.test.ts compiles.
import { readFileSync } from "node:fs";
import { expect, test } from "vitest";
import { readServe } from "../src/app/cli/config.ts";
import { Reader } from "../src/app/cli/reader.ts";
import * as chat from "../src/chat.ts";
import * as main from "../src/index.ts";
import * as providers from "../src/providers/index.ts";
import * as testing from "../src/testing/index.ts";
import { cli } from "./support/cli.ts";
import { startWorld } from "./support/world.ts";

const words = (text: string) => text.trim().split(/\s+/).sort();
const keysOf = (value: object) => Object.keys(value).sort();

test("the exports", async () => {
  const { exports } = JSON.parse(readFileSync(new URL("../package.json", import.meta.url), "utf8"));
  const w = await startWorld();
  const vault = await w.vault({ proof: "signin", slack: { clientId: "a", clientSecret: "b" } });

  expect(keysOf(exports)).toEqual(words(". ./chat ./providers ./testing ./package.json"));
  expect(keysOf(main)).toEqual(words("createVault VaultError"));
  expect(keysOf(chat)).toEqual(words("createChatVault VaultError"));
  expect(keysOf(providers)).toEqual(
    words(
      "oauth2 mcp apiToken perTenant salesforce hubspot zoho pipedrive google microsoft github gitlab atlassian linear notion zendesk",
    ),
  );
  expect(keysOf(testing)).toEqual(["createTestVault"]);
  expect(keysOf(vault)).toEqual(
    words(
      "attach require requireAny connection routes handler authorize installationStore upkeep check metrics close list connectUrl confirm disconnect import homeBlocks handleRequest onDemand delegate pause unpause proposal",
    ),
  );
  expect(vault.routes.map(({ path }) => path).sort()).toEqual(
    words(
      "/connect/start /connect/code /connect/done /oauth/callback/salesforce /oauth/callback/slack /slack/install /slack/oauth_redirect /v1/mcp",
    ),
  );
});

test.each(
  Object.entries({
    serve: "",
    init: "public-url provider many-workspaces socket-mode signin json",
    manifest: "json",
    doctor: "json",
    "keys generate": "json",
    "keys status": "json",
    "keys rotate": "dry-run delete-unreadable yes json",
    revoke: "provider tenant user all yes json",
    import: "dry-run overwrite json",
    audit: "tenant user provider action actor since until after follow json",
    pause: "tenant user provider writes json",
    unpause: "tenant user provider writes json",
    "api-key create": "name tenant provider user team-account read-only expires json",
    "api-key list": "tenant json",
    "api-key revoke": "json",
  }),
)("the flags of `%s`, as its help lists them", async (command, flags) => {
  const { stdout } = await cli(`${command} --help`);

  expect(stdout).toContain(`Usage: bolt-vault ${command}`);
  expect([...stdout.matchAll(/^ {2}(?:-h, )?--([\w-]+)/gm)].map(([, flag]) => flag).sort()).toEqual(
    words(`help ${flags}`),
  );
});

test("the settings, each of which is documented", () => {
  const read = new Set<string>();
  const on = (name: string) =>
    name === "CUSTOM_PROVIDERS" ? "x" : /_(CLIENT_ID|BASE_URL)$/.test(name) ? "https://a.example" : undefined;
  readServe(new Reader(new Proxy({}, { get: (_env, name: string) => read.add(name) && on(name) })));
  const presets = keysOf(providers).map((id) => id.toUpperCase());
  const common = new RegExp(
    `^(${presets.join("|")})_(CLIENT_ID|CLIENT_SECRET|SCOPES|GRANT|BASE_URL|NAME|TENANTS|AUTHORIZE_PARAMS|REUSE_WINDOW_SECONDS)$`,
  );
  const names = [...read].filter((name) => !/_(FILE|EXEC)$/.test(name) && !common.test(name));

  expect(names.sort()).toEqual(
    words(`PUBLIC_URL PORT HOST DATABASE_URL VAULT_KEYS VAULT_COMMAND LOOKUP_COMMAND VAULT_PROOF VAULT_UNUSED_DAYS
      VAULT_UNINSTALL_GRACE_DAYS VAULT_AUDIT_RETENTION_DAYS VAULT_AUDIT_CALLS VAULT_PROVIDER_TIMEOUT_MS METRICS_TOKEN LOG_LEVEL
      SLACK_SIGNING_SECRET SLACK_BOT_TOKEN SLACK_CLIENT_ID SLACK_CLIENT_SECRET SLACK_APP_TOKEN SLACK_BASE_URL
      SALESFORCE_LOGIN_URL HUBSPOT_IGNORE_USER_PERMISSIONS MICROSOFT_TENANT GITHUB_API_URL ATLASSIAN_PRODUCT ATLASSIAN_SITE
      ZENDESK_SUBDOMAIN CUSTOM_PROVIDERS X_CLIENT_ID X_CLIENT_SECRET X_SCOPES X_GRANT X_BASE_URL X_NAME X_API_URL X_ISSUER
      X_AUTHORIZE_URL X_TOKEN_URL X_REVOKE_URL X_USERINFO_URL X_CLIENT_AUTH X_AUTHORIZE_PARAMS X_IDLE_LIMIT_DAYS
      X_CLIENT_KEY MICROSOFT_CLIENT_KEY SALESFORCE_CLIENT_KEY
      X_TYPE X_TENANTS X_REUSE_WINDOW_SECONDS X_PKCE X_TOKEN_PARAMS X_CALLBACK_PARAMS X_REPLY_FIELD X_MCP_URL VAULT_WRITES
      VAULT_POLICY`),
  );
  const manual = ["reference", "providers", "agents"]
    .map((page) => readFileSync(new URL(`../docs/${page}.md`, import.meta.url), "utf8"))
    .join();
  expect(names.filter((name) => !manual.includes(name.replace(/^X_/, "_")))).toEqual([]);
});
