import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { setTimeout as delay } from "node:timers/promises";
import { fileURLToPath } from "node:url";

const ENTRY = fileURLToPath(new URL("../dist/cli/main.js", import.meta.url));
const START_TIMEOUT_MS = 60_000;
const STOP_TIMEOUT_MS = 10_000;
const KEPT_OUTPUT_CHARS = 100_000;

/** Runs `bolt-vault serve` and resolves once it is ready. */
export async function startApp(folder: string, settings: { PUBLIC_URL: string } & Record<string, string>) {
  if (!existsSync(ENTRY)) throw new Error("The app is not built yet. Run `npm run build`, then try again.");
  // With its own folder and environment, it cannot pick up a real .env, real credentials or a proxy.
  const child = spawn(process.execPath, [ENTRY, "serve"], { cwd: folder, env: settings, stdio: "pipe" });
  const exited = once(child, "close");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) {
    stream.setEncoding("utf8").on("data", (text: string) => {
      output = (output + text).slice(-KEPT_OUTPUT_CHARS);
    });
  }

  async function stop(): Promise<void> {
    child.kill("SIGTERM");
    const impatience = setTimeout(() => child.kill("SIGKILL"), STOP_TIMEOUT_MS);
    await exited;
    clearTimeout(impatience);
  }

  const deadlineMs = Date.now() + START_TIMEOUT_MS;
  while (!(await isReady(settings.PUBLIC_URL))) {
    if (child.exitCode !== null || child.signalCode !== null || Date.now() > deadlineMs) {
      await stop();
      throw new Error(`The app did not start. Its output:\n${output}`);
    }
    await delay(100);
  }
  return { url: settings.PUBLIC_URL, output: () => output, exited, stop };
}

/** The CRM must know the app's address before the app starts, so the app cannot choose its own port. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await once(server.close(), "close");
  return port;
}

async function isReady(url: string): Promise<boolean> {
  try {
    const response = await fetch(`${url}/readyz`, { signal: AbortSignal.timeout(2000) });
    await response.body?.cancel();
    return response.ok;
  } catch {
    return false;
  }
}
