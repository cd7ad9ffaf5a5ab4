// Builds an earlier release from the repository's history, with today's node_modules.
import { execFileSync, spawnSync } from "node:child_process";
import { mkdirSync, mkdtempSync, rmSync, symlinkSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { beforeAll } from "vitest";

const ROOT = fileURLToPath(new URL("../../", import.meta.url));
const COMMITS = { "1.0": "06fcb35", "1.1": "88f72c0" };

/** Builds it before the tests, unless the checkout lacks its commit. `bin` is the path of its command. */
export function useRelease(release: keyof typeof COMMITS): { bin: string; canBuild: boolean } {
  const commit = COMMITS[release];
  const canBuild = spawnSync("git", ["cat-file", "-e", `${commit}^{commit}`], { cwd: ROOT }).status === 0;
  if (!canBuild) {
    process.stderr.write(
      `Release ${release} was not tested beside this version: this checkout lacks commit ${commit}. ` +
        "Run `git fetch --unshallow`, or use a full clone.\n",
    );
    return { bin: "", canBuild };
  }
  const built = { bin: "", canBuild };
  beforeAll(() => {
    const outer = mkdtempSync(join(tmpdir(), `bolt-vault-${release}-`));
    built.bin = build(commit, outer);
    return () => rmSync(outer, { recursive: true, force: true });
  });
  return built;
}

function build(commit: string, outer: string): string {
  const [folder, archive] = [join(outer, "release"), join(outer, "release.tar")];
  mkdirSync(folder);
  execFileSync("git", ["archive", "--output", archive, commit], { cwd: ROOT });
  execFileSync("tar", ["-xf", archive], { cwd: folder });
  // What Node does not find in today's packages, it looks for one folder up.
  symlinkSync(join(ROOT, "node_modules"), join(folder, "node_modules"), "junction");
  symlinkSync(join(ROOT, "test/upgrade/node_modules"), join(outer, "node_modules"), "junction");
  execFileSync(process.execPath, ["prisma/generate.js"], { cwd: folder });
  // Its types were checked against the packages of its day.
  execFileSync(join(ROOT, "node_modules/.bin/tsc"), ["--noCheck"], { cwd: folder });
  return join(folder, "dist/cli/main.js");
}
