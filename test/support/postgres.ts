// A throwaway PostgreSQL server, run from the programs that are installed on this machine.
import { type ChildProcess, execFileSync, spawn } from "node:child_process";
import { randomBytes } from "node:crypto";
import { once } from "node:events";
import { chmodSync, chownSync, existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync } from "node:fs";
import { type AddressInfo, createServer } from "node:net";
import { tmpdir } from "node:os";
import { delimiter, join } from "node:path";
import pg from "pg";

const NOBODY = 65_534;
/** Debian and Ubuntu keep each version's server in here, off the PATH. */
const DEBIAN = "/usr/lib/postgresql";

function serverPrograms(): string {
  const versions = existsSync(DEBIAN) ? readdirSync(DEBIAN).sort((a, b) => Number(b) - Number(a)) : [];
  const folders = [...(process.env.PATH ?? "").split(delimiter), ...versions.map((each) => join(DEBIAN, each, "bin"))];
  const found = folders.find((folder) => ["initdb", "postgres"].every((name) => existsSync(join(folder, name))));
  if (found) return found;
  throw new Error(
    `PostgreSQL's initdb and postgres are neither on the PATH nor under ${DEBIAN}. Install the server, for example with "apt-get install postgresql". It need not be running.`,
  );
}

export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as AddressInfo;
  await new Promise((resolve) => server.close(resolve));
  return port;
}

export interface Postgres {
  /** The server's own `postgres` database. */
  url: string;
  /** Stops the server, dropping every connection. */
  stop(): Promise<void>;
  start(): Promise<void>;
  /** Stops the server and deletes its files. */
  close(): Promise<void>;
}

/** Tests skip the disk flushes. A benchmark or a chaos run wants `durable`. */
export async function startPostgres({ durable = false } = {}): Promise<Postgres> {
  const bin = serverPrograms();
  const folder = mkdtempSync(join(tmpdir(), "bolt-vault-pg-"));
  const data = join(folder, "data");
  mkdirSync(data, { mode: 0o700 });
  const user = process.getuid?.() === 0 ? { uid: NOBODY, gid: NOBODY } : {};
  if (user.uid) {
    // PostgreSQL refuses to run as root.
    chmodSync(folder, 0o755);
    chownSync(data, NOBODY, NOBODY);
  }
  const options = { ...user, cwd: folder };
  const setup = ["-D", data, "-U", "postgres", "-A", "trust", "-E", "UTF8", "--locale=C", "--no-sync"];
  execFileSync(join(bin, "initdb"), setup, { ...options, stdio: "pipe" });

  const port = await freePort();
  const settings = [
    "listen_addresses=127.0.0.1",
    "unix_socket_directories=",
    "max_connections=300",
    `fsync=${durable}`,
  ];
  let server: ChildProcess | undefined;

  function start(): Promise<void> {
    const args = ["-D", data, "-p", String(port), ...settings.flatMap((setting) => ["-c", setting])];
    const child = spawn(join(bin, "postgres"), args, {
      ...options,
      stdio: ["ignore", "ignore", "pipe"],
    });
    server = child;
    let output = "";
    return new Promise((resolve, reject) => {
      child.once("exit", () => reject(new Error(`PostgreSQL did not start:\n${output}`)));
      child.stderr.on("data", (chunk) => {
        output = output.slice(-2000) + chunk;
        if (output.includes("ready to accept connections")) resolve();
      });
    });
  }

  async function stop(): Promise<void> {
    if (server?.exitCode !== null || !server.kill("SIGINT")) return;
    await once(server, "exit");
  }

  await start();
  return {
    url: `postgresql://postgres@127.0.0.1:${port}/postgres`,
    start,
    stop,
    close: () => stop().then(() => rmSync(folder, { recursive: true, force: true })),
  };
}

export async function queryPostgres(url: string, sql: string, values: unknown[] = []): Promise<pg.QueryResultRow[]> {
  const client = new pg.Client({ connectionString: url, options: "-c search_path=bolt_vault,public" });
  await client.connect();
  try {
    return (await client.query(sql, values)).rows;
  } finally {
    await client.end();
  }
}

/** A new, empty database on a server. Gives its URL. */
export async function createDatabase(serverUrl: string): Promise<string> {
  const name = `test_${randomBytes(6).toString("hex")}`;
  await queryPostgres(serverUrl, `CREATE DATABASE ${name}`);
  return serverUrl.replace(/\/postgres$/, `/${name}`);
}
