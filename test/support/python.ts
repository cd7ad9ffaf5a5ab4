// Software that only some suites need. It is installed outside the checkout, once, and later runs reuse it.
import { execFileSync } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { homedir } from "node:os";
import { join } from "node:path";

const CACHE = join(process.env.XDG_CACHE_HOME ?? join(homedir(), ".cache"), "bolt-vault");
const PACKAGES = ["python=3.12", "mcp=1.28", "fastmcp=3.1", "django-oauth-toolkit=3.0"];

/** What keeps FastMCP from asking anyone for updates or sending telemetry. */
export const PYTHON_ENV = {
  FASTMCP_CHECK_FOR_UPDATES: "off",
  FASTMCP_SHOW_SERVER_BANNER: "false",
  FASTMCP_TELEMETRY_MODE: "off",
};

/** Gives the folder in which `install` has succeeded for this recipe, now or in an earlier run. */
export function installOnce(name: string, recipe: string, install: (folder: string) => void): string {
  const folder = join(CACHE, `${name}-${createHash("sha256").update(recipe).digest("hex").slice(0, 8)}`);
  const mark = join(folder, ".installed");
  if (existsSync(mark)) return folder;
  console.warn(`Installing into ${folder}. Later runs reuse it.`);
  rmSync(folder, { recursive: true, force: true });
  mkdirSync(CACHE, { recursive: true });
  install(folder);
  writeFileSync(mark, recipe);
  return folder;
}

/** Gives the folder that holds the packages of the package.json beside the module `beside`. */
export function installPackages(name: string, beside: string): string {
  return installOnce(name, readFileSync(new URL("package-lock.json", beside), "utf8"), (folder) => {
    for (const file of ["package.json", "package-lock.json"]) cpSync(new URL(file, beside), join(folder, file));
    execFileSync("npm", ["ci", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: folder, stdio: "inherit" });
  });
}

/**
 * The path of a Python that has the official `mcp` package and FastMCP, whose `fastmcp` command lies beside it. The
 * first call takes micromamba and a minute or so, so make it in a global set-up.
 */
export function python(): string {
  const folder = installOnce("python", PACKAGES.join(" "), (prefix) => {
    const args = ["create", "--yes", "--quiet", "--prefix", prefix, "--channel", "conda-forge", ...PACKAGES];
    try {
      execFileSync("micromamba", args, { stdio: "inherit" });
    } catch (cause) {
      throw new Error("This suite installs Python with micromamba, which is missing or has failed.", { cause });
    }
  });
  return join(folder, "bin", "python");
}
