// `bolt-vault/chat` in a project that has no Bolt.
import { spawnSync } from "node:child_process";
import { cpSync, existsSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, inject, test } from "vitest";
import { linkIn, reader } from "../chat/world.ts";
import { startTelegram, TELEGRAM } from "../stand-ins/chat/telegram.ts";
import { runNode } from "../support/cli.ts";
import { loopbackOnly } from "../support/loopback-only.ts";
import { startWorld } from "../support/world.ts";
import { DATABASE, startProgram, tarball } from "./install.ts";
import { install, manifestIn, ROOT } from "./prepare.ts";

const project = join(inject("installs"), "chat");
const example = join(ROOT, "examples/telegram");

beforeAll(() => {
  install(project, tarball(), { ...manifestIn(example).dependencies, "@types/node": "^20" });
  // npm installs Bolt as a peer, on which the ready app relies. Nothing here may load it.
  rmSync(join(project, "node_modules/@slack"), { recursive: true, force: true });
  cpSync(join(example, "index.js"), join(project, "bot.mjs"));
  writeFileSync(join(project, "guard.mjs"), `(${loopbackOnly})(() => process.exit(9));`);
});

test("the Telegram example connects, asks and writes, with no Bolt installed", async () => {
  const telegram = await startTelegram();
  const w = await startWorld({ database: DATABASE });
  const ada = { id: telegram.userId(1), name: "Ada" };
  const env = {
    TELEGRAM_BOT_TOKEN: TELEGRAM.botToken,
    TELEGRAM_API_BASE_URL: telegram.stage.url,
    TELEGRAM_MEMBERS: ada.id,
  };
  const { child, finished } = await startProgram(w, ["--import", "./guard.mjs", "bot.mjs"], project, env);
  const next = reader(telegram);
  const send = async (request: Request) => telegram.updates.push(await request.json());

  await send(telegram.message(ada, "Call the bank", "dm"));
  const page = await w.consent(linkIn(await next(ada, "Connect your")), "ada");
  await send(telegram.message(ada, `confirm ${page.byId("code")}`, "dm"));
  const card = await next(ada, "Call the bank");
  await send(telegram.press(ada, card, card.buttons[0]?.data));
  await next(ada, "The task is added.");

  expect(w.sf.org.tasks).toEqual([{ account: "ada", fields: { Subject: "Call the bank" } }]);
  expect(existsSync(join(project, "node_modules/@slack"))).toBe(false);
  child.kill("SIGTERM");
  expect((await finished).code).toBe(0);
});

test("its types need no Bolt, and it loads by require", async () => {
  const common = `import { createChatVault } from "bolt-vault/chat";
    // @ts-expect-error: the types are real ones, and not "any".
    createChatVault(1, {});`;
  writeFileSync(join(project, "common.cts"), common);
  cpSync(join(ROOT, "test/fixtures/program-1.2-chat.mts"), join(project, "program.mts"));
  const flags = "--noEmit --strict --allowJs --checkJs --module nodenext --target es2022 --types node".split(" ");
  const { stdout } = spawnSync(
    join(ROOT, "node_modules/.bin/tsc"),
    [...flags, "bot.mjs", "common.cts", "program.mts"],
    {
      cwd: project,
      encoding: "utf8",
    },
  );
  const script = `console.log(Object.keys(require("bolt-vault/chat")).join())`;

  expect(
    stdout.split("\n").filter((line) => /error TS/.test(line) && !/^node_modules\/(?!bolt-vault)/.test(line)),
  ).toEqual([]);
  expect((await runNode(["-e", script], {}, project).finished).stdout).toBe("VaultError,createChatVault\n");
});

test("an operator's commands need no Bolt, and the Slack app says that it does", async () => {
  const w = await startWorld({ database: DATABASE });
  const run = (line: string) => runNode(["node_modules/.bin/bolt-vault", ...line.split(" ")], w.env, project).finished;
  const person = "--tenant telegram:staff --user 1001 --yes";
  const { vault } = await w.start();
  const owner = { tenantId: "telegram:staff", userId: "1001" };
  const page = await w.consent(await vault.connectUrl({ ...owner, provider: "salesforce" }), "ada");
  await vault.confirm({ ...owner, code: page.byId("code") ?? "" });

  for (const line of ["keys generate", "keys status", "audit", "api-key list", `revoke ${person}`, `erase ${person}`]) {
    expect(await run(line), line).toMatchObject({ code: 0 });
  }
  expect(w.sf.grants("ada").map(({ ended }) => ended)).toEqual(["revoked_by_client"]);
  expect(await run("serve")).toMatchObject({ code: 1, stderr: expect.stringContaining("npm install @slack/bolt") });
});
