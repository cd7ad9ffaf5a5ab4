// A real PgBouncer in transaction mode, in front of one database.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { chmodSync, existsSync, writeFileSync } from "node:fs";
import { delimiter, join } from "node:path";
import { onTestFinished } from "vitest";
import { POSTGRESQL, scratchFolder } from "./database.ts";
import { freePort } from "./postgres.ts";

const PGBOUNCER = [...(process.env.PATH ?? "").split(delimiter), "/usr/sbin"]
  .map((folder) => join(folder, "pgbouncer"))
  .find(existsSync);

if (!PGBOUNCER && POSTGRESQL.length > 0) {
  if (process.env.REQUIRE_PGBOUNCER) throw new Error("REQUIRE_PGBOUNCER is set, and pgbouncer is not installed.");
  process.stderr.write("SKIPPED: the tests behind a pooler need pgbouncer, which is not installed.\n");
}

export const NO_POOLER = !PGBOUNCER;

/** Gives the URL of the same database through the pooler, with no hint of it. */
export async function startPooler(
  databaseUrl: string,
  settings: Record<string, string | number> = {},
): Promise<string> {
  const url = new URL(databaseUrl);
  const folder = scratchFolder();
  chmodSync(folder, 0o755);
  const port = await freePort();
  const all = {
    listen_addr: "127.0.0.1",
    listen_port: port,
    unix_socket_dir: "",
    auth_type: "trust",
    auth_file: join(folder, "users"),
    pool_mode: "transaction",
    default_pool_size: 3,
    // So that a client seldom meets the same server connection twice in a row.
    server_round_robin: 1,
    ...settings,
  };
  const ini = [
    "[databases]",
    `${url.pathname.slice(1)} = host=${url.hostname} port=${url.port}`,
    "[pgbouncer]",
    ...Object.entries(all).map((setting) => setting.join(" = ")),
  ];
  writeFileSync(join(folder, "users"), '"postgres" "pooler-password"\n', { mode: 0o644 });
  writeFileSync(join(folder, "pgbouncer.ini"), `${ini.join("\n")}\n`, { mode: 0o644 });

  // It refuses to run as root.
  const user = process.getuid?.() === 0 ? { uid: 65_534, gid: 65_534 } : {};
  const child = spawn(String(PGBOUNCER), ["pgbouncer.ini"], {
    ...user,
    cwd: folder,
    stdio: ["ignore", "ignore", "pipe"],
  });
  onTestFinished(async () => {
    if (child.kill("SIGKILL")) await once(child, "exit");
  });
  let output = "";
  await new Promise<void>((resolve, reject) => {
    child.once("exit", () => reject(new Error(`PgBouncer did not start:\n${output}`)));
    child.stderr.on("data", (chunk) => {
      output = output.slice(-2000) + chunk;
      if (output.includes("process up")) resolve();
    });
  });
  url.port = String(port);
  return url.href;
}
