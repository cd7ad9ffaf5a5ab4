// The commands behind `NAME_EXEC`.
import { spawn } from "node:child_process";
import { codeOf, VaultError } from "../../errors.ts";
import { SECOND } from "../../time.ts";
import { decodeText, type Env } from "./env-file.ts";

/** A `problem` completes the sentence "The command…". It quotes neither the command nor anything that it printed. */
export type Printed = { value: string } | { problem: string };

const MAX_OUTPUT_BYTES = 64 * 1024;
const SIGNALS = ["SIGINT", "SIGTERM"] as const;
/** Windows has no process groups. */
const GROUPS = process.platform !== "win32";

/** Runs a line in the shell. At the time limit, or at a signal, it ends all that the line started; a signal rejects. */
export function runForValue(line: string, env: Env, limitMs: number): Promise<Printed> {
  const child = spawn(line, { shell: true, env, detached: GROUPS, stdio: ["ignore", "pipe", "ignore"] });
  const kill = (): void => {
    try {
      if (child.pid) process.kill(GROUPS ? -child.pid : child.pid, "SIGKILL");
    } catch {
      // It has ended by itself.
    }
  };
  let timer: NodeJS.Timeout;
  let interrupt: () => void;

  return new Promise<Printed>((resolve, reject) => {
    const giveUp = (problem: string): void => {
      kill();
      resolve({ problem });
    };
    interrupt = () => {
      kill();
      reject(new VaultError("invalid_argument", "Cancelled. Nothing was changed."));
    };
    for (const signal of SIGNALS) process.on(signal, interrupt);
    timer = setTimeout(giveUp, limitMs, `did not finish within ${limitMs / SECOND} seconds (VAULT_EXEC_TIMEOUT_MS)`);

    let output = Buffer.alloc(0);
    child.stdout.on("data", (chunk: Buffer) => {
      output = Buffer.concat([output, chunk]);
      if (output.length > MAX_OUTPUT_BYTES) giveUp("printed more than 64 KiB");
    });
    child.on("error", (error) => resolve({ problem: `could not be started (${codeOf(error)})` }));
    child.on("exit", () => {
      clearTimeout(timer);
      // A daemon that it left running, as password managers do, may keep the pipe open for good.
      timer = setTimeout(() => child.stdout.destroy(), SECOND).unref();
    });
    child.on("close", (status, signal) => resolve(readResult(status ?? signal, decodeText(output).trim())));
  }).finally(() => {
    clearTimeout(timer);
    for (const signal of SIGNALS) process.off(signal, interrupt);
  });
}

function readResult(status: number | string | null, value: string): Printed {
  if (status === 127) return { problem: "names a program that is not installed, or not on PATH" };
  if (status !== 0) return { problem: `failed (exit status ${status})` };
  return value ? { value } : { problem: "printed nothing" };
}
