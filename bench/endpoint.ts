// A tool call through /v1/mcp with a policy on, beside a constant-token pass-through on the official SDK and beside
// FastMCP's proxy. Each is a process of its own, and only that process's CPU is counted.
import { spawn } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import { fileURLToPath } from "node:url";
import { Client, StreamableHTTPClientTransport } from "@modelcontextprotocol/client";
import pLimit from "p-limit";
import { startMcpServer } from "../test/mcp/server.ts";
import { Browser } from "../test/stand-ins/browser.ts";
import { freePort } from "../test/support/postgres.ts";
import { PYTHON_ENV, python } from "../test/support/python.ts";
import { serve } from "./child.ts";
import { environment } from "./setup.ts";
import { alternate, median } from "./statistics.ts";

const CLIENTS = 10;
const WARM_ROUNDS = 5;
const ROUNDS = 3;
/** For each client. All of a client's turns together stay below a delegation's rate limit. */
const CALLS_PER_TURN = 20;
const LIVE = 1000;

/** Milliseconds of CPU a call. `databaseUrl` is an empty database. */
export async function measureEndpoint(databaseUrl: string) {
  const { upstream, env, vault } = await startVault(databaseUrl);
  const first = await clientOf(vault);
  await callTool(first, "notes__whoami", 1).then(() => first.close());
  const TOKEN = upstream.bearers[0]?.replace("Bearer ", "") ?? "";
  const [passThrough, fastMcp] = await Promise.all([
    serve({ script: "children/pass-through.js", env: { ...env, TOKEN } }),
    startFastMcp({ UPSTREAM: upstream.url, TOKEN }),
  ]);
  const side = async (server: Measured, name: string, isStateless = false, calls = CALLS_PER_TURN) => {
    const clients = await many(CLIENTS, () => clientOf(server, isStateless));
    return { server, name, calls, clients, costs: [] as number[] };
  };
  // FastMCP speaks only the older revision, and is too slow to be given as many calls.
  const sides = [
    await side(vault, "notes__whoami"),
    await side(passThrough, "whoami"),
    await side(vault, "notes__whoami", true),
    await side(passThrough, "whoami", true),
    await side(fastMcp, "whoami", false, 1),
  ];
  await alternate(WARM_ROUNDS + ROUNDS, sides, async ({ server, name, calls, clients, costs }) => {
    const before = await server.usage();
    await Promise.all(clients.map((client) => callTool(client, name, calls)));
    costs.push(((await server.usage()).cpuMs - before.cpuMs) / (calls * CLIENTS));
  });
  const [vaultMs = 0, passThroughMs = 0, statelessVaultMs = 0, statelessPassThroughMs = 0, fastMcpMs = 0] = sides.map(
    ({ costs }) => median(costs.slice(WARM_ROUNDS)),
  );
  await Promise.all(sides.flatMap(({ clients }) => clients.map((client) => client.close())));
  await Promise.all([vault.stop(), passThrough.stop(), fastMcp.stop()]);
  await upstream.close();
  return { vaultMs, passThroughMs, statelessVaultMs, statelessPassThroughMs, fastMcpMs };
}

/** Each delegation is another person's, with a session and a list of tools. Then all have a call open at once. */
export async function measureDelegations(databaseUrl: string) {
  const { upstream, vault } = await startVault(databaseUrl);
  const clients = await many(LIVE, async () => {
    const client = await clientOf(vault);
    await client.listTools();
    return client;
  });
  const liveMb = (await vault.usage()).rssMb;
  let open = 0;
  const allOpen = new Promise<void>((resolve) => {
    upstream.delay = () => (++open === LIVE ? Promise.resolve(resolve()) : allOpen);
  });
  // Twenty arrive at a time, or the server's queue would outlast the vault's time limit.
  const calls: Promise<void>[] = [];
  for (const client of clients) {
    calls.push(callTool(client, "notes__whoami", 1));
    while (calls.length - open >= 20) await sleep(5);
  }
  await Promise.all(calls);
  const { peakMb } = await vault.usage();
  await Promise.all([...clients.map((client) => client.close()), vault.stop(), upstream.close()]);
  return { liveMb, peakMb };
}

async function startVault(databaseUrl: string) {
  const upstream = await startMcpServer();
  const env = { ...environment(databaseUrl, upstream.url), UPSTREAM: upstream.url };
  const server = await serve({ script: "children/endpoint.js", env });
  const ask = async (path: string) => (await fetch(`http://127.0.0.1:${server.port}${path}`)).text();
  let people = 0;
  /** Connects another person, and gives a token that acts as them. */
  async function delegate(): Promise<string> {
    const userId = `U${people++}`;
    const page = await new Browser().open(await ask(`/link?userId=${userId}`));
    return ask(`/delegate?userId=${userId}&code=${page.byId("code")}`);
  }
  return { upstream, env, vault: { ...server, delegate } };
}

const many = (count: number, make: () => Promise<Client>) => pLimit(CLIENTS).map(Array(count).keys(), make);

async function clientOf({ port, delegate }: Measured, isStateless = false): Promise<Client> {
  const versionNegotiation = isStateless ? { mode: { pin: "2026-07-28" } } : undefined;
  const client = new Client({ name: "bench", version: "1" }, { versionNegotiation });
  const requestInit = { headers: { authorization: `Bearer ${(await delegate?.()) ?? "none"}` } };
  await client.connect(new StreamableHTTPClientTransport(new URL(`http://127.0.0.1:${port}/v1/mcp`), { requestInit }));
  return client;
}

interface Measured {
  port: number;
  delegate?(): Promise<string>;
  usage(): Promise<{ cpuMs: number }>;
}

async function callTool(client: Client, name: string, times: number): Promise<void> {
  for (let call = 0; call < times; call++) {
    const answer = JSON.stringify(await client.callTool({ name, arguments: {} }, { timeout: 300_000 }));
    if (!answer.includes('"ada"')) throw new Error(`A tool call gave ${answer}`);
  }
}

async function startFastMcp(env: Record<string, string>) {
  const port = await freePort();
  const script = fileURLToPath(new URL("children/fastmcp_proxy.py", import.meta.url));
  const child = spawn(python(), [script], { env: { ...PYTHON_ENV, ...env, PORT: String(port) }, stdio: "ignore" });
  process.on("exit", () => child.kill());
  const usage = async () => ({ cpuMs: Number(await (await fetch(`http://127.0.0.1:${port}/cpu`)).text()) });
  while (!(await usage().catch(() => false))) {
    if (child.exitCode !== null) throw new Error("FastMCP's proxy has ended.");
    await sleep(100);
  }
  return { port, usage, stop: () => child.kill("SIGKILL") };
}
