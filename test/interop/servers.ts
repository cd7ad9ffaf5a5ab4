// Starts the programs in servers/. Each is a thin shell around somebody else's OAuth, on loopback.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { onTestFinished } from "vitest";
import { poll } from "../../src/time.ts";
import { listen } from "../stand-ins/oauth/http.ts";
import { PYTHON_ENV, python } from "../support/python.ts";
import { nodePackages } from "./install.ts";

export interface RealServer {
  origin: string;
  /** `expire` ends every access token, `revoke` every grant too, and `forget` every client as well. */
  control(what: "state" | "expire" | "revoke" | "forget"): Promise<{ grants: number; clients?: number }>;
}

async function freePort(): Promise<string> {
  const { url, close } = await listen(() => {});
  await close();
  return new URL(url).port;
}

/** Runs a script until the test ends, and resolves once it answers. Its output is printed if the test fails. */
async function run(script: string, args: string[], port: string, env = {}): Promise<RealServer> {
  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-interop-"));
  const path = fileURLToPath(new URL(`servers/${script}`, import.meta.url));
  const child = spawn(script.endsWith(".py") ? python() : process.execPath, [path, ...args], {
    cwd: folder,
    env: { PATH: process.env.PATH, HOME: folder, FASTMCP_HOME: folder, ...PYTHON_ENV, ...env },
  });
  const exited = once(child, "exit");
  let output = "";
  for (const stream of [child.stdout, child.stderr]) stream.on("data", (text) => (output += text));
  onTestFinished(async ({ task }) => {
    child.kill();
    await exited;
    rmSync(folder, { recursive: true });
    if (task.result?.state === "fail") console.error(output);
  });

  const origin = `http://127.0.0.1:${port}`;
  await poll(100, async () => {
    if (child.exitCode !== null || child.signalCode) throw new Error(`${script} has ended:\n${output}`);
    return (await fetch(`${origin}/mcp`).catch(() => undefined))?.text();
  });
  return { origin, control: async (what) => (await fetch(`${origin}/control/${what}`, { method: "POST" })).json() };
}

const starter =
  (script: string, first: () => string[] = () => []) =>
  async (env = {}): Promise<RealServer> => {
    const port = await freePort();
    return run(script, [...first(), port], port, env);
  };

/**
 * Tokens are ended at the server behind it, and grants are counted at the proxy. FastMCP 3.1 passes a revocation on
 * with its own token in place of that server's, so no client can end the grant there.
 */
async function startProxy(): Promise<RealServer> {
  const [port, upstreamPort] = await Promise.all([freePort(), freePort()]);
  const [proxy, upstream] = await Promise.all([
    run("python_mcp.py", ["proxy", port, `http://127.0.0.1:${upstreamPort}/o`], port),
    run("upstream.py", [`http://127.0.0.1:${port}/auth/callback`, upstreamPort], upstreamPort),
  ]);
  return { ...proxy, control: (what) => (what === "state" ? proxy : upstream).control(what) };
}

export const SERVERS = {
  "Python's mcp": starter("python_mcp.py", () => ["sdk"]),
  FastMCP: starter("python_mcp.py", () => ["fastmcp"]),
  "FastMCP as a proxy": startProxy,
  "Cloudflare's provider": starter("cloudflare.js", () => [nodePackages()]),
  "better-auth": starter("better-auth.js", () => [nodePackages()]),
  "oidc-provider": starter("oidc-provider.js"),
};
