// What the releases promise to keep. Adding to it is a decision; removing from it breaks someone's program.
// The shapes of the types are pinned by fixtures/program-*.mts, which package.test.ts compiles.
import { readFileSync } from "node:fs";
import { createMemoryState } from "@chat-adapter/state-memory";
import { Chat } from "chat";
import { expect, onTestFinished, test } from "vitest";
import { readServe } from "../src/app/cli/config.ts";
import { Reader } from "../src/app/cli/reader.ts";
import * as chat from "../src/chat.ts";
import { AUDIT_ACTIONS } from "../src/core/audit/audit.ts";
import * as main from "../src/index.ts";
import { COMMON_OPTIONS } from "../src/options.ts";
import { SLACK_OPTIONS } from "../src/platforms/slack/context.ts";
import * as providers from "../src/providers/index.ts";
import { OPTIONS } from "../src/providers/options.ts";
import * as testing from "../src/testing/index.ts";
import { cli } from "./support/cli.ts";
import { startWorld } from "./support/world.ts";

const COMMON = `connection handler handleRequest upkeep check metrics close list connectUrl confirm disconnect import
  onDemand delegate pause unpause proposal`;

const words = (text: string) => text.trim().split(/\s+/).sort();
const keysOf = (value: object) => Object.keys(value).sort();
const read = (path: string) => readFileSync(new URL(`../${path}`, import.meta.url), "utf8");
const found = (text: string, pattern: RegExp) => [...text.matchAll(pattern)].map(([, name]) => name!).sort();

/** The names are just these, and the reference has each as code. */
function expectDocumented(names: readonly string[], pinned: string) {
  const code = found(read("docs/reference.md"), /`([^`]+)`/g).join(" ");
  const documented = new Set(code.match(/\w[\w-]*/g));

  expect([...new Set(names)].sort()).toEqual(words(pinned));
  expect(names.filter((name) => !documented.has(name))).toEqual([]);
}

test("the exports", async () => {
  const { exports } = JSON.parse(read("package.json"));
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
  expectDocumented(keysOf(vault), `${COMMON} attach require requireAny routes authorize installationStore homeBlocks`);
  expect(vault.routes.map(({ path }) => path).sort()).toEqual(
    words(
      "/connect/start /connect/code /connect/done /oauth/callback/salesforce /oauth/callback/slack /slack/install /slack/oauth_redirect /v1/mcp",
    ),
  );
});

test.each(
  Object.entries({
    "index.ts": `AccessToken Connection ConnectReason Delegation FetchInit ListedConnection OnDemandContext PolicyCall
      Provider Vault VaultContext VaultErrorCode VaultEvent VaultOptions`,
    "chat.ts": "ChatTools ChatVault ChatVaultOptions Connection PolicyCall",
    "testing/index.ts": "TestPerson TestVault",
  }),
)("the types that %s exports", (file, types) => {
  const exported = found(read(`src/${file}`), /^export ((?:type )?\{[^}]+|(?:interface|type) \w+)/gm);

  expectDocumented(found(exported.join(), /\b(?!VaultError\b)([A-Z]\w+)/g), types);
});

test("a Chat SDK bot's vault", async () => {
  const w = await startWorld();
  const bot = new Chat({ userName: "bot", adapters: {}, state: createMemoryState(), logger: "silent" });
  const vault = await chat.createChatVault(bot, {
    ...{ publicUrl: w.url, keys: w.key, databaseUrl: w.databaseUrl, logger: w.logger, upkeep: "manual" },
    providers: [providers.github({ clientId: "a", clientSecret: "b" })],
  });
  onTestFinished(vault.close);

  expectDocumented(keysOf(vault), `${COMMON} offboard`);
});

test("what a listener, a policy and a test are given", async () => {
  const given: Record<string, string[]> = {};
  const kit = await testing.createTestVault({
    apis: { crm: () => new Response() },
    policy(call) {
      given.call = keysOf(call);
      return "allow";
    },
  });
  onTestFinished(kit.close);
  kit.app.event("app_mention", kit.vault.onDemand(), async ({ context }) => {
    const connection = await context.vault.connect("crm");
    await connection.fetch("/tasks", { method: "POST", body: new URLSearchParams("a=1") });
    given.tools = keysOf(context.vault);
    given.connection = keysOf(connection);
    given.delegation = keysOf(await context.vault.delegate({ providers: ["crm"] }));
  });
  const ada = kit.person("U1");
  await ada.connect("crm");
  await ada.mention("go");

  expectDocumented(given.tools!, "reply requestId logFailure person withdraw connect delegate");
  expectDocumented(given.connection!, "fetch accessToken account propose");
  expectDocumented(given.delegation!, "token mcpUrl fetch expiresAt revoke");
  expectDocumented(given.call!, "tenantId userId provider actor channelId threadId method url path writes args");
  expectDocumented(keysOf(kit), "app vault tenantId person event stubSlack close");
  expectDocumented(
    keysOf(ada),
    "command shortcut click mention dm event submit openThread approve deny allow notNow connect disconnect loseGrant",
  );
});

test("the options", () => {
  expectDocumented(
    keysOf(COMMON_OPTIONS),
    `publicUrl keys providers databaseUrl proof unusedDays uninstallGraceDays auditRetentionDays auditCalls
    providerTimeoutMs policy onEvent logger now upkeep`,
  );
  expectDocumented(keysOf(SLACK_OPTIONS), "command help home clientId clientSecret scopes botToken baseUrl");
  expectDocumented(
    keysOf(OPTIONS.mcp),
    `id name tenants clientId clientSecret clientKey scopes grant authorizeParams url issuer assumePkce shareTools
    readOnlyTools clientMetadataUrl`,
  );
  expect(keysOf(OPTIONS).filter((kind) => "clientKey" in OPTIONS[kind])).toEqual(
    words("mcp microsoft oauth2 salesforce"),
  );
});

test("the errors' codes and denials", () => {
  const union = (name: string) => found(read("src/errors.ts").split(`type ${name} =`)[1]!.split(";")[0]!, /"(\w+)"/g);

  expectDocumented(
    union("VaultErrorCode"),
    `needs_connection scope_refused token_rejected provider_unavailable provider_misconfigured store_unavailable
    host_not_allowed tenant_not_allowed request_resumed call_denied rate_limited unknown_provider invalid_argument
    invalid_config unknown_key wrong_key decrypt_failed database_too_new`,
  );
  expectDocumented(
    union("Denial"),
    `policy policy_failed paused nobody_to_ask too_many denied expired shutdown reconnected cancelled superseded
    withdrawn revoked`,
  );
});

test("the audit's actions", () => {
  expectDocumented(
    AUDIT_ACTIONS,
    `connected connect_failed refused used call call_ended call_approved call_denied approval_ended proposal_ended
    allowance_given allowance_withdrawn refreshed refresh_failed grant_dead token_rejected operator_fault provider_refused
    disconnected revoked revocation_failed revocation_skipped browsers_forgotten installed uninstalled suspended restored
    moved admin_reauth admin_revoke admin_share admin_reinstall paused unpaused api_key_created api_key_revoked
    keys_rotated backup_restored erased`,
  );
});

test("the ready app's metrics, and its HTTP API's routes", async () => {
  const w = await startWorld({ env: { METRICS_TOKEN: "a-token-for-the-metrics" } });
  await w.start();
  const metrics = await fetch(`${w.url}/metrics`, { headers: { authorization: `Bearer ${w.env.METRICS_TOKEN}` } });
  const paths = ["/v1/proxy/salesforce/x", "/v1/delegations", "/v1/mcp", "/v1/other"];
  const replies = await Promise.all(paths.map((path) => fetch(w.url + path, { method: "POST" })));

  expectDocumented(
    found(await metrics.text(), /^# TYPE bolt_vault_(\w+)/gm),
    `command_seconds api_calls_total refreshes_total provider_refusals_total lease_wait_seconds http_failures_total
    undelivered_messages_total bad_signatures_total database_up database_writable database_errors_total pauses
    connections records pending_revocations counted_timestamp_seconds`,
  );
  expect(replies.map(({ status }) => status)).toEqual([401, 401, 401, 404]);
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
    erase: "tenant user yes json",
    backup: "json",
    restore: "yes json",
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
  expectDocumented(found(stdout, /^ {2}(?:-h, )?--([\w-]+)/gm), `help ${flags}`);
});

test("the settings, each of which is documented", () => {
  const asked = new Set<string>();
  const given = { CUSTOM_PROVIDERS: "x,m,t", M_TYPE: "mcp", T_TYPE: "api_token", X_CLIENT_KEY: "a key" };
  const on = (name: string) => given[name] ?? (/_(CLIENT_ID|BASE_URL)$/.test(name) ? "https://a.example" : undefined);
  readServe(new Reader(new Proxy({}, { get: (_env, name: string) => asked.add(name) && on(name) })));
  const ids = [...keysOf(providers), "m", "t"].map((id) => id.toUpperCase());
  const common = new RegExp(
    `^(${ids.join("|")})_(CLIENT_ID|CLIENT_SECRET|SCOPES|GRANT|BASE_URL|NAME|TENANTS|AUTHORIZE_PARAMS|REUSE_WINDOW_SECONDS|TYPE)$`,
  );
  const names = [...asked].filter((name) => !/_(FILE|EXEC)$/.test(name) && !common.test(name));

  expect(names.sort()).toEqual(
    words(`PUBLIC_URL PORT HOST DATABASE_URL VAULT_KEYS VAULT_COMMAND LOOKUP_COMMAND VAULT_PROOF VAULT_UNUSED_DAYS
      VAULT_UNINSTALL_GRACE_DAYS VAULT_AUDIT_RETENTION_DAYS VAULT_AUDIT_CALLS VAULT_PROVIDER_TIMEOUT_MS METRICS_TOKEN
      LOG_LEVEL VAULT_WRITES VAULT_POLICY CUSTOM_PROVIDERS
      SLACK_SIGNING_SECRET SLACK_BOT_TOKEN SLACK_CLIENT_ID SLACK_CLIENT_SECRET SLACK_APP_TOKEN SLACK_BASE_URL
      SALESFORCE_LOGIN_URL SALESFORCE_CLIENT_KEY HUBSPOT_IGNORE_USER_PERMISSIONS MICROSOFT_TENANT MICROSOFT_CLIENT_KEY
      GITHUB_API_URL ATLASSIAN_PRODUCT ATLASSIAN_SITE ZENDESK_SUBDOMAIN
      X_TYPE X_CLIENT_ID X_CLIENT_SECRET X_SCOPES X_GRANT X_BASE_URL X_NAME X_TENANTS X_AUTHORIZE_PARAMS X_REUSE_WINDOW_SECONDS
      X_API_URL X_ISSUER X_AUTHORIZE_URL X_TOKEN_URL X_REVOKE_URL X_USERINFO_URL X_CLIENT_AUTH X_IDLE_LIMIT_DAYS X_PKCE
      X_TOKEN_PARAMS X_CALLBACK_PARAMS X_REPLY_FIELD X_MCP_URL
      X_CLIENT_KEY X_CLIENT_KEY_ID X_CLIENT_KEY_AUDIENCE X_CLIENT_KEY_CERTIFICATE
      M_MCP_URL M_ISSUER M_CLIENT_KEY M_ASSUME_PKCE M_SHARE_TOOLS M_READ_ONLY_TOOLS M_CLIENT_METADATA_URL
      T_API_URL T_CHECK_PATH T_HEADER T_FORMAT T_BASIC T_HEADERS T_HELP_URL`),
  );
  const manual = ["reference", "providers"].map((page) => read(`docs/${page}.md`)).join();
  expect(names.filter((name) => !manual.includes(name.replace(/^[XMT]_/, "_")))).toEqual([]);
});
