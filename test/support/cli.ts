// The built command, as a child process. `npm test` builds it first.
import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { tmpdir } from "node:os";
import { fileURLToPath } from "node:url";

export type Env = Record<string, string | undefined>;
export const CLI = fileURLToPath(new URL("../../dist/cli/main.js", import.meta.url));

export interface Finished {
  code: number | null;
  stdout: string;
  stderr: string;
}

export interface Running {
  child: ChildProcess;
  output: { stdout: string; stderr: string };
  finished: Promise<Finished>;
}

/** Runs Node with no more of this process's environment than its PATH. */
export function runNode(args: string[], env: Env = {}, cwd = tmpdir()): Running {
  const child = spawn(process.execPath, args, {
    cwd,
    env: { PATH: process.env.PATH, ...env },
    stdio: ["ignore", "pipe", "pipe"],
  });
  const output = { stdout: "", stderr: "" };
  for (const name of ["stdout", "stderr"] as const) {
    child[name].setEncoding("utf8").on("data", (text) => {
      output[name] += text;
    });
  }
  return { child, output, finished: once(child, "close").then(([code]) => ({ code, ...output })) };
}

/** Runs `bolt-vault` to its end. The line is split at spaces. */
export function cli(line: string, env: Env = {}, cwd?: string): Promise<Finished> {
  return runNode([CLI, ...line.split(" ")], env, cwd).finished;
}

/** Starts `bolt-vault serve` on a free port, and resolves once it listens. */
export function serve(
  env: Env,
  { cwd, bin = CLI }: { cwd?: string; bin?: string } = {},
): Promise<Running & { port: number }> {
  const running = runNode([bin, "serve"], { PORT: "0", HOST: "127.0.0.1", ...env }, cwd);
  return new Promise((resolve, reject) => {
    running.finished.then(({ stderr }) => reject(new Error(`serve ended: ${stderr}`)));
    const look = () => {
      const port = /"port":(\d+).*"listening"/.exec(running.output.stdout)?.[1];
      if (!port) return;
      running.child.stdout?.off("data", look);
      resolve({ ...running, port: Number(port) });
    };
    running.child.stdout?.on("data", look);
  });
}
