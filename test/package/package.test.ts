// The packed package, installed outside the checkout. It packs what `npm run build` last built.
import { execFileSync } from "node:child_process";
import { cpSync, existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { beforeAll, expect, test } from "vitest";
import { runNode } from "../support/cli.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { DATABASE, exampleIn, HAS_SQLITE, installed, startProgram, tarball } from "./install.ts";
import { ROOT as root } from "./prepare.ts";

const project = installed();
const run = (program: string, args: string[]) => execFileSync(program, args, { cwd: project, encoding: "utf8" });

beforeAll(() => {
  writeFileSync(join(project, "bot.mjs"), exampleIn("README.md"));
  writeFileSync(join(project, "bot.test.mjs"), exampleIn("docs/library.md"));
});

test("passes publint, and brings no Prisma CLI", () => {
  expect(run(join(root, "node_modules/.bin/publint"), ["--strict", tarball()])).toContain("All good");
  expect(
    ["prisma", "@prisma/engines", "typescript"].filter((name) => existsSync(join(project, "node_modules", name))),
  ).toEqual([]);
});

test("loads by require", () => {
  const script = `console.log(["bolt-vault", "bolt-vault/providers", "bolt-vault/testing"].map((name) => Object.keys(require(name)).length).join())`;

  expect(run(process.execPath, ["--no-warnings", "-e", script])).toBe("2,16,1\n");
});

test("type-checks the documented examples, and a program written against each release", () => {
  const programs = ["program-1.0.mts", "program-1.1.mts", "program-1.2.mts"];
  for (const name of programs) cpSync(join(root, "test/fixtures", name), join(project, name));
  const flags = "--noEmit --strict --allowJs --checkJs --module nodenext --target es2022 --types node".split(" ");

  expect(run(join(root, "node_modules/.bin/tsc"), [...flags, "bot.mjs", "bot.test.mjs", ...programs])).toBe("");
});

test("runs the app's main job", async () => {
  const w = await startWorld({ database: DATABASE });
  await w.spawn({}, { bin: join(project, "node_modules/.bin/bolt-vault"), cwd: project });

  const page = await w.consent(linkIn(await w.say(w.ada, "/user bob@example.com")), "ada");
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);

  expect((await w.ada.next()).text).toContain("Bob Marsh");
});

test.runIf(HAS_SQLITE)("runs the README's bot, which is at most twenty lines", async () => {
  const w = await startWorld();
  const { url } = await startProgram(w, ["bot.mjs"], project);
  expect((await fetch(`${url}/connect/start`)).status).toBe(410);

  const page = await w.consent(linkIn(await w.say(w.ada, "/whoami")), "ada");
  await w.say(w.ada, `/vault confirm ${page.byId("code")}`);

  expect((await w.ada.next()).text).toMatch(/^Salesforce knows you as user 005\w+\.$/);
  expect(exampleIn("README.md").trimEnd().split("\n").length).toBeLessThanOrEqual(20);
});

test.runIf(HAS_SQLITE)("runs the library guide's test", async () => {
  expect(await runNode(["bot.test.mjs"], {}, project).finished).toMatchObject({ code: 0, stderr: "" });
});
