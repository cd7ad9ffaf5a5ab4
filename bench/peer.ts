import { execSync } from "node:child_process";
import { existsSync, readFileSync } from "node:fs";
import type { Database } from "./database.ts";
import { type Person, person } from "./people.ts";

export type Read = (who: Person) => Promise<string>;

const FOLDER = new URL("peer/", import.meta.url);

/** Installs better-auth unless the locked version is there already, and gives that version. */
export function installPeer(): string {
  const json = (path: string) => JSON.parse(readFileSync(new URL(path, FOLDER), "utf8"));
  const { version } = json("package-lock.json").packages["node_modules/better-auth"];
  const installed = "node_modules/better-auth/package.json";
  if (!existsSync(new URL(installed, FOLDER)) || json(installed).version !== version) {
    const command = "npm ci --ignore-scripts --legacy-peer-deps --no-audit --no-fund";
    execSync(command, { cwd: FOLDER, stdio: ["ignore", process.stderr, process.stderr] });
  }
  return version;
}

/** Fills an empty database with `size` people, and gives better-auth's `getAccessToken` on it. */
export async function peerReader(database: Database, size: number): Promise<Read> {
  const { openPeer } = await import(new URL("reader.js", FOLDER).href);
  const people = Array.from({ length: size }, (_, index) => person(index));
  const read: Read = await openPeer(database.driver, people);
  await database.settle();
  return read;
}
