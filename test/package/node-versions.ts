// `npm run test:node -- 22 24`: runs the package's tests on other versions of Node, after `npm run build`.
// SQLite's addon is built for one version, so these runs use PostgreSQL.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import { ROOT } from "./prepare.ts";

const TESTS = ["package", "bundles", "examples"].map((name) => `test/package/${name}.test.ts`);
const given = process.argv.slice(2);
const versions = given.filter((argument) => /^\d+$/.test(argument));
if (spawnSync("micromamba", ["--version"]).error) {
  console.error("The other versions of Node come from conda-forge. Install micromamba, and run this again.");
  process.exit(1);
}
const kept = process.env.KEEP_INSTALLS;
const installs = kept ?? mkdtempSync(join(tmpdir(), "bolt-vault-"));

for (const version of versions) {
  const folder = join(installs, `node-${version}`);
  const create = ["create", "-q", "-y", "-p", folder, "--override-channels", "-c", "conda-forge", `nodejs=${version}`];
  execFileSync("micromamba", create, { stdio: "inherit" });

  const bin = join(folder, "bin");
  const node = join(bin, "node");
  console.log(`Node ${execFileSync(node, ["--version"])}`);
  const env = { ...process.env, PATH: bin + delimiter + process.env.PATH, KEEP_INSTALLS: installs, NO_SQLITE: "1" };
  const vitest = [
    "node_modules/vitest/vitest.mjs",
    "run",
    "--project",
    "package",
    ...TESTS,
    ...given.slice(versions.length),
  ];
  if (spawnSync(node, vitest, { cwd: ROOT, env, stdio: "inherit" }).status !== 0) process.exitCode = 1;
}
if (!kept) rmSync(installs, { recursive: true, force: true });
