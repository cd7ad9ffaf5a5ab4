// `npm run test:bolt -- 4.0.0 5`: runs the library's tests beside other versions of Bolt, after `npm run build`.
import { execFileSync, spawnSync } from "node:child_process";
import { cpSync, existsSync, mkdirSync, mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { manifestIn, ROOT } from "./prepare.ts";

const LIBRARY_TESTS = ["test/library", "test/testing-kit", "test/hosting/", "test/slack/", "test/connect.test"];
/** A function that is frozen between requests is tested on PostgreSQL alone. */
const FROZEN = "test/hosting/frozen.test.ts";
/** The ready app's Socket Mode needs Bolt 5.2. */
const READY_APP_ONLY = "test/slack/socket-mode.test.ts";
const COPIED = [
  "src",
  "dist",
  "test",
  "demo",
  "docs",
  "manifest.yml",
  "package.json",
  "tsconfig.json",
  "vitest.config.ts",
];

const given = process.argv.slice(2);
const versions = given.filter((argument) => /^\d/.test(argument));
const chosen = given.filter((argument) => !versions.includes(argument));
const kept = process.env.KEEP_INSTALLS;
const folder = join(kept ?? mkdtempSync(join(tmpdir(), "bolt-vault-")), "bolt");
const boltIn = (project: string): string => manifestIn(join(project, "node_modules/@slack/bolt")).version;

// Each copy of the sources finds Bolt beside it, and every other package one folder up, in the checkout's own install.
mkdirSync(folder, { recursive: true });
if (!existsSync(join(folder, "node_modules"))) symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"));

for (const version of versions) {
  const copy = join(folder, version);
  if (!existsSync(join(copy, "node_modules/@slack/bolt"))) {
    mkdirSync(copy, { recursive: true });
    writeFileSync(join(copy, "package.json"), "{}");
    const flags = ["--install-strategy=shallow", "--ignore-scripts", "--no-package-lock", "--no-audit", "--no-fund"];
    execFileSync("npm", ["install", ...flags, `@slack/bolt@${version}`], { cwd: copy });
  }
  if (boltIn(copy) === boltIn(ROOT)) {
    console.log(`Bolt ${version} is ${boltIn(copy)}, which npm test runs.`);
    continue;
  }
  for (const name of COPIED) {
    rmSync(join(copy, name), { recursive: true, force: true });
    cpSync(join(ROOT, name), join(copy, name), { recursive: true });
  }
  rmSync(join(copy, READY_APP_ONLY));
  console.log(`Bolt ${boltIn(copy)}`);
  const vitest = [join(ROOT, "node_modules/vitest/vitest.mjs"), "run", "--project=quick", "--project=slow"];
  const run = (args: string[], TEST_DATABASES: string) => {
    const env = { ...process.env, TEST_DATABASES };
    if (spawnSync(process.execPath, [...vitest, ...args], { cwd: copy, env, stdio: "inherit" }).status !== 0) {
      process.exitCode = 1;
    }
  };
  run(chosen.length > 0 ? chosen : LIBRARY_TESTS, "sqlite");
  if (chosen.length === 0) run([FROZEN], "postgresql");
}
if (!kept) rmSync(join(folder, ".."), { recursive: true, force: true });
