// Programs that use the packed package, as a user's would.
import { readFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { expect, inject } from "vitest";
import { type Env, runNode } from "../support/cli.ts";
import { freePort } from "../support/postgres.ts";
import type { World } from "../support/world.ts";
import { ROOT } from "./prepare.ts";

/** A path in the project that has the tarball installed. */
export const installed = (path = ".") => join(inject("installs"), "user", path);
export const tarball = () => join(inject("installs"), "bolt-vault.tgz");

function listens(port: number): Promise<boolean> {
  return new Promise((resolve) => {
    const socket = connect(port, "127.0.0.1", () => resolve(Boolean(socket.destroy())));
    socket.on("error", () => resolve(false));
  });
}

/** Runs Node with the world's settings, and puts it behind the world's address once it listens on `PORT`. */
export async function startProgram(w: World, args: string[], cwd: string, env: Env = {}) {
  const port = await freePort();
  const running = runNode(args, { ...w.env, PORT: String(port), SLACK_API_URL: w.slack.apiUrl, ...env }, cwd);
  const { child, output, finished } = running;
  const admitted = w.admit(port, () => {
    child.kill("SIGKILL");
    return finished;
  });
  await expect.poll(async () => child.exitCode !== null || listens(port), { timeout: 50_000 }).toBe(true);
  if (child.exitCode !== null) throw new Error(`The program ended: ${output.stderr}`);
  return { ...running, ...admitted };
}

export function startExample(w: World, name: string, env: Env = {}) {
  return startProgram(w, ["index.js"], installed(`examples/${name}`), env);
}

/** False on the other versions of Node that `npm run test:node` tries, for which SQLite's addon is not built. */
export const HAS_SQLITE = !process.env.NO_SQLITE;
export const DATABASE = HAS_SQLITE ? "sqlite" : "postgresql";

/** A JavaScript block of a page of the docs, by default the first. */
export const exampleIn = (page: string, index = 0) =>
  [...readFileSync(join(ROOT, page), "utf8").matchAll(/```js\n(.*?)```/gs)][index]?.[1] ?? "";
