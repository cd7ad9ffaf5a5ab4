import { execFileSync } from "node:child_process";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { installOnce, python } from "../support/python.ts";

/** The folder that holds the packages of this folder's package.json. */
export function nodePackages(): string {
  const lock = readFileSync(new URL("package-lock.json", import.meta.url), "utf8");
  return installOnce("interop", lock, (folder) => {
    for (const name of ["package.json", "package-lock.json"])
      cpSync(new URL(name, import.meta.url), join(folder, name));
    execFileSync("npm", ["ci", "--ignore-scripts", "--no-audit", "--no-fund"], { cwd: folder, stdio: "inherit" });
  });
}

export default function setup(): void {
  python();
  nodePackages();
}
