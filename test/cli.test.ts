import { readFileSync, statSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { parse } from "yaml";
import { readEnvFile } from "../src/app/cli/env-file.ts";
import { cli } from "./support/cli.ts";
import { startConnected } from "./support/connected.ts";
import { scratchFolder } from "./support/database.ts";
import { startWorld } from "./support/world.ts";

describe("settings", () => {
  test("are all checked at once, with no value printed and no stack trace", async () => {
    const result = await cli("serve", {
      PUBLIC_URL: "http://bot.example",
      PORT: "eighty",
      VAULT_KEYS: "k1:hunter2",
      DATABASE_URL: "mysql://root:hunter2@db",
      SLACK_BOT_TOKEN_FILE: "/no/such/file",
      VAULT_COMMAND: "/status",
      VAULT_PROOF: "hunter2",
      SALESFORCE_CLIENT_SECRET: "hunter2",
      SALESFORCE_LOGIN_URL: "https://acme.lightning.force.com",
    });

    expect(result).toMatchObject({ code: 1, stdout: "" });
    expect(result.stderr).toMatch(/^There are 10 problems with the settings:\n( {2}- [A-Z].*\n){10}$/);
    expect(result.stderr).not.toContain("hunter2");
  });

  test("that were pasted into the wrong place are caught", async () => {
    const { stderr } = await cli("manifest", {
      PUBLIC_URL: "https://bot.example/slack/events",
      SLACK_SIGNING_SECRET: "xoxb-1",
    });

    expect(stderr).toMatch(/PUBLIC_URL must not end in.*SLACK_SIGNING_SECRET holds a token/s);
  });

  test("come from .env and from NAME_FILE, under the environment", async () => {
    const w = await startWorld();
    const folder = scratchFolder();
    const { SLACK_BOT_TOKEN, ...rest } = w.env;
    writeFileSync(join(folder, "token"), `${SLACK_BOT_TOKEN}\r\n`);
    const lines = Object.entries({
      ...rest,
      SLACK_BOT_TOKEN_FILE: "token",
      PUBLIC_URL: `${w.url}/`,
      SALESFORCE_LOGIN_URL: `${w.sf.url}/`,
      VAULT_COMMAND: "/file",
    });
    writeFileSync(
      join(folder, ".env"),
      `\ufeff${lines.map(([name, value]) => ` export ${name} = "${value}" \r\n`).join("")}`,
      "utf16le",
    );

    await w.spawn(
      { ...Object.fromEntries(Object.keys(w.env).map((name) => [name, ""])), VAULT_COMMAND: "/vault" },
      { cwd: folder },
    );
    await w.connect(w.ada, "ada");

    expect((await w.say(w.ada, "/user whoami@example.com")).text).toContain("Seen by ada");
  });

  test("in .env read the same however the file was saved", () => {
    const path = join(scratchFolder(), ".env");
    const encodings = [
      (text: string) => Buffer.from(text),
      (text: string) => Buffer.from(`\ufeff${text}`),
      (text: string) => Buffer.from(text, "utf16le"),
      (text: string) => Buffer.from(`\ufeff${text}`, "utf16le"),
      (text: string) => Buffer.from(`\ufeff${text}`, "utf16le").swap16(),
    ];
    const entry = fc.record({
      value: fc.stringMatching(/^([\w+/=:é$][\w+/=:é$#.,-]{0,20})?$/),
      quotes: fc.constantFrom("", '""', "''", "“”"),
      before: fc.constantFrom("", "export ", "\t", "# note\n\n"),
      space: fc.constantFrom("", " ", "\u00a0"),
      after: fc.constantFrom("", "  ", " # note"),
    });
    fc.assert(
      fc.property(
        fc.array(entry, { minLength: 1 }),
        fc.constantFrom(...encodings),
        fc.constantFrom("\n", "\r\n", "\r"),
        (entries, encode, newline) => {
          const lines = entries.map(
            ({ value, quotes, before, space, after }, index) =>
              `${before}N${index}${space}=${space}${quotes[0] ?? ""}${value}${quotes[1] ?? ""}${after}`,
          );
          writeFileSync(path, encode(lines.join("\n").replaceAll("\n", newline)));
          expect(readEnvFile(path)).toEqual({
            values: Object.fromEntries(entries.map(({ value }, index) => [`N${index}`, value])),
            problems: [],
          });
        },
      ),
      { seed: 1 },
    );
  });

  test("on a line that cannot be read are reported by its number, not skipped", async () => {
    const folder = scratchFolder();
    writeFileSync(join(folder, ".env"), 'PUBLIC_URL=https://bot.example\nVAULT_PROOF: signin\nVAULT_KEYS="hunter2\n');

    const { stderr } = await cli("manifest", {}, folder);

    expect(stderr).toMatch(/Line 2 of \.env is not NAME=value.*Line 3 of \.env/s);
    expect(stderr).not.toContain("hunter2");
  });
});

test("a mistyped command is an error that names the right one", async () => {
  expect(await cli("sevre")).toMatchObject({
    code: 1,
    stdout: "",
    stderr: expect.stringContaining("Did you mean serve?"),
  });
});

test("keys generate gives a new key each time", async () => {
  const keys = [
    (await cli("keys generate")).stdout.trim(),
    JSON.parse((await cli("keys generate --json")).stdout).entry,
  ];

  expect(keys).toEqual(Array(2).fill(expect.stringMatching(/^k\w{8}:[\w-]{43}$/)));
  expect(new Set(keys.flatMap((key) => key.split(":"))).size).toBe(4);
});

describe("init", () => {
  test("writes a private .env, prints the next steps but not the key, and never overwrites", async () => {
    const folder = scratchFolder();
    const { stdout } = await cli("init --public-url https://bot.example/ --provider salesforce,GitHub", {}, folder);
    const written = readFileSync(join(folder, ".env"), "utf8");

    expect(statSync(join(folder, ".env")).mode & 0o777).toBe(0o600);
    expect(stdout).toMatch(
      /https:\/\/bot\.example\/oauth\/callback\/salesforce\n.*https:\/\/bot\.example\/oauth\/callback\/github\n/,
    );
    expect(stdout).not.toContain(/VAULT_KEYS=\w+:(.{43})/.exec(written)?.[1]);
    const link = new URL(/https:\/\/api\.slack\.com\/apps\?\S+/.exec(stdout)?.[0] ?? "");
    expect(JSON.parse(link.searchParams.get("manifest_json") ?? "")).toEqual(
      parse((await cli("manifest", {}, folder)).stdout),
    );

    const again = await cli("init --public-url https://other.example", {}, folder);
    expect(again).toMatchObject({ code: 0, stdout: expect.stringMatching(/left alone.*PUBLIC_URL is another/s) });
    expect(again.stdout).not.toContain("VAULT_KEYS");
    expect(readFileSync(join(folder, ".env"), "utf8")).toBe(written);
  });

  test("beside a bot's own .env, prints what to add and the manifest, and none of its values", async () => {
    const folder = scratchFolder();
    const own = "PUBLIC_URL=https://bot.example\nSLACK_BOT_TOKEN=xoxb-own\nSLACK_SIGNING_SECRET_FILE=/run/own\n";
    writeFileSync(join(folder, ".env"), own);
    const { code, stdout } = await cli("init --provider github", {}, folder);

    expect(code).toBe(0);
    expect(stdout.match(/^\w+(?==)/gm)).toEqual([
      "PORT",
      "VAULT_KEYS",
      "VAULT_AUDIT_CALLS",
      "GITHUB_CLIENT_ID",
      "GITHUB_CLIENT_SECRET",
    ]);
    expect(stdout).toContain("https://bot.example/slack/events");
    expect(stdout).not.toContain("xoxb-own");
    expect(readFileSync(join(folder, ".env"), "utf8")).toBe(own);
  });

  test("leaves only blanks to fill before the app runs", async () => {
    const w = await startWorld();
    const folder = scratchFolder();
    await cli(`init --public-url ${w.url}`, {}, folder);
    const path = join(folder, ".env");
    writeFileSync(
      path,
      readFileSync(path, "utf8").replace(/^(\w+)=$/gm, (line, name) => line + w.env[name]),
    );
    const onlyAddresses = Object.fromEntries(
      Object.keys(w.env)
        .filter((name) => !/_(BASE|LOGIN)_URL|PORT|HOST/.test(name))
        .map((name) => [name, undefined]),
    );

    await w.spawn(onlyAddresses, { cwd: folder });
    await w.connect(w.ada, "ada");

    expect(statSync(join(folder, "data", "vault.db")).isFile()).toBe(true);
  });

  test.each([
    "init",
    "init --public-url http://bot.example",
    "init --public-url https://bot.example --provider myspace",
  ])("writes nothing for `%s`", async (line) => {
    const folder = scratchFolder();

    expect((await cli(line, {}, folder)).code).toBe(1);
    expect(() => statSync(join(folder, ".env"))).toThrow("ENOENT");
  });
});

describe("manifest", () => {
  const PUBLIC_URL = "https://your-host.example";

  test("is what manifest.yml holds", async () => {
    const committed = readFileSync(new URL("../manifest.yml", import.meta.url), "utf8");

    expect((await cli("manifest", { PUBLIC_URL })).stdout).toBe(committed.replace(/^#.*\n/gm, ""));
  });

  test.each(["https://[::1]:8443", "https://a.example/it's:/*&b:"])(
    "keeps the address %s whole in YAML",
    async (url) => {
      const env = { PUBLIC_URL: url, VAULT_PROOF: "signin" };

      expect(parse((await cli("manifest", env)).stdout)).toEqual(
        JSON.parse((await cli("manifest --json", env)).stdout),
      );
    },
  );

  test("follows the kind of app, from init's blanks and later from the filled settings", async () => {
    const folder = scratchFolder();
    const { manifest } = JSON.parse(
      (
        await cli(
          `init --public-url ${PUBLIC_URL} --provider github --many-workspaces --socket-mode --signin --json`,
          {},
          folder,
        )
      ).stdout,
    );
    const filled = {
      PUBLIC_URL,
      VAULT_PROOF: "signin",
      SLACK_APP_TOKEN: "a",
      SLACK_CLIENT_ID: "b",
      GITHUB_CLIENT_ID: "c",
      SLACK_BOT_TOKEN: "",
    };

    expect(manifest).toMatchObject({
      features: { slash_commands: [{ command: "/vault", should_escape: true }] },
      oauth_config: {
        redirect_urls: [
          "https://your-host.example/slack/oauth_redirect",
          "https://your-host.example/oauth/callback/slack",
        ],
        scopes: { user: ["openid"] },
      },
      settings: { socket_mode_enabled: true, org_deploy_enabled: true },
    });
    expect(JSON.stringify(manifest)).not.toContain("/slack/events");
    expect(JSON.parse((await cli("manifest --json", filled)).stdout)).toEqual(manifest);
  });

  test.each(["/status", "remind", "/has space", "/vault"])("refuses the command name %j", async (LOOKUP_COMMAND) => {
    expect(await cli("manifest", { PUBLIC_URL, LOOKUP_COMMAND })).toMatchObject({
      code: 1,
      stdout: "",
      stderr: expect.stringContaining("LOOKUP_COMMAND"),
    });
  });
});

describe("doctor", () => {
  const verdicts = (stdout: string) =>
    Object.fromEntries(
      JSON.parse(stdout).findings.map(({ check, status, message }: Record<string, string>) => [
        check,
        `${status}: ${message}`,
      ]),
    );

  test("passes a sound set-up, and harms no grant", async () => {
    const w = await startConnected();
    const { code, stdout } = await w.cli("doctor --json");

    expect([code, Object.keys(verdicts(stdout))]).toEqual([
      0,
      ["settings", "database", "keys", "slack", "salesforce", "address"],
    ]);
    expect(Object.values(verdicts(stdout))).toEqual(Array(6).fill(expect.stringMatching(/^ok/)));
    expect(await w.whoAmI()).toBe("ada");
  });

  test("says how to mend each fault, in one run", async () => {
    const w = await startConnected({ slack: { scopes: ["commands", "chat:write"] } });
    const { code, stdout } = await w.cli("doctor --json", {
      PORT: "x",
      VAULT_KEYS: `other:${"A".repeat(43)}`,
      SALESFORCE_CLIENT_SECRET: "stale",
    });

    expect(code).toBe(1);
    expect(verdicts(stdout)).toMatchObject({
      settings: expect.stringMatching(/^fail: PORT must be/),
      keys: expect.stringMatching(/^fail.*Add it back/),
      slack: expect.stringMatching(/^fail.*lacks users:read.*reinstall/),
      salesforce: expect.stringMatching(/^fail.*invalid_client.*SALESFORCE_CLIENT_SECRET/),
    });
    expect(
      verdicts(
        (await w.cli("doctor --json", { SLACK_BOT_TOKEN: "xoxb-typo", DATABASE_URL: "postgres://u:pw@127.0.0.1:1/x" }))
          .stdout,
      ),
    ).toMatchObject({
      database: expect.stringMatching(/^fail.*ECONNREFUSED/),
      slack: expect.stringMatching(/^fail.*invalid_auth/),
    });
  });
});

test("audit streams who did what and when, filtered, with use counted in batches and no looked-up address", async () => {
  const w = await startConnected();
  await w.connect(w.bob, "bob");
  w.sf.expireAccessTokens();
  for (const _ of [1, 2, 3]) await w.say(w.ada, "/user grace@example.com");
  expect(await w.sql("SELECT id FROM vault_audit_event WHERE action = 'used'")).toEqual([]);
  await w.say(w.ada, "/vault disconnect");
  await w.app.stop();
  const events = async (flags: string) =>
    (await w.cli(`audit ${flags}`, { VAULT_KEYS: "" })).stdout
      .split("\n")
      .filter(Boolean)
      .map((line) => JSON.parse(line));

  const ada = await events("--tenant T1 --user UADA --since 1h");

  expect(ada.map(({ action }) => action)).toEqual(["connected", "refreshed", "disconnected", "revoked", "used"]);
  expect(ada.at(-1)).toMatchObject({
    at: new Date(w.clock.now()).toISOString(),
    actor: "UADA",
    provider: "salesforce",
    count: 6,
  });
  expect(JSON.stringify(ada)).not.toContain("grace");
  expect((await events("--action connected")).map(({ userId }) => userId)).toEqual(["UADA", "UBOB"]);
  expect(await events("--until 2020-01-01")).toEqual([]);
  expect(await w.cli("audit --since 01/02/2026")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("--since must be like"),
  });
});

test("a key that is passed by mistake is not printed back", async () => {
  const w = await startWorld();
  const { code, stderr } = await w.cli(`keys ${w.key}`);

  expect([code, stderr]).toEqual([1, expect.stringContaining("unknown command")]);
  expect(stderr).not.toContain(w.key.slice(-20));
});
