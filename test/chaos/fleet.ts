// Three processes of the built app, what can be done to one, and the record of what was.
import { randomUUID } from "node:crypto";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { type Env, type Running, serve } from "../support/cli.ts";
import { startFrontDoor } from "../support/front-door.ts";
import type { Database } from "./database.ts";
import { type Link, startLink } from "./link.ts";

export type Signal = "SIGTERM" | "SIGKILL";

export interface Member extends Running {
  port: number;
  /** As its token requests state it. */
  pid: string;
  /** Its own way to a database server. */
  link: Link | undefined;
  signalled?: { signal: Signal; atMs: number };
  /** When it was paused or cut off while the others ran. */
  absences: { how: string; fromMs: number; forMs: number }[];
  order(order: "spin" | "hang connects", forMs: number): void;
}

interface Setting {
  bin: string;
  folder: string;
  providerUrl: string;
  database: Database;
  env: Env;
  fail(problem: string): void;
}

export type Fleet = Awaited<ReturnType<typeof createFleet>>;

export async function createFleet({ bin, folder, providerUrl, database, env, fail }: Setting) {
  const door = await startFrontDoor();
  const servers: { close(): void }[] = [door];
  const members: Member[] = [];
  const starts: Promise<unknown>[] = [];
  let closed = false;

  async function launch(): Promise<void> {
    if (closed) return;
    const link = database.port ? await startLink(database.port) : undefined;
    if (link) servers.push(link);
    const orders = join(folder, `${randomUUID()}.json`);
    const own = {
      PUBLIC_URL: door.url,
      SALESFORCE_LOGIN_URL: providerUrl.replace("127.0.0.1", "localhost"),
      DATABASE_URL: link ? database.url.replace(`:${database.port}/`, `:${link.port}/`) : database.url,
      NODE_OPTIONS: `--import=${new URL("saboteur.js", import.meta.url)}`,
      CHAOS_ORDERS: orders,
    };
    const start = () => serve({ ...env, ...own }, { bin });
    // As a supervisor would. On a starved machine, another process can hold SQLite's lock for longer than a start waits.
    const running = await start().catch((error) =>
      /SQLITE_BUSY/.test(error.message) ? start() : Promise.reject(error),
    );
    const order: Member["order"] = (order, forMs) => {
      writeFileSync(orders, JSON.stringify({ order, until: Date.now() + forMs }));
      running.child.kill("SIGUSR2");
    };
    const member: Member = { ...running, pid: String(running.child.pid), link, absences: [], order };
    members.push(member);
    door.ports.add(member.port);
    member.child.once("exit", (code, signal) => {
      door.ports.delete(member.port);
      const sent = member.signalled?.signal;
      if (!closed && sent !== "SIGKILL" && (!sent || code !== 0)) {
        fail(`a process ended with ${signal ?? code} after ${sent ?? "no signal"}: ${member.output.stderr}`);
      }
    });
  }

  return {
    /** Leads to each serving process in turn. */
    url: door.url,
    /** Every process that ever ran. */
    members,
    serving: () => members.filter(({ port, signalled }) => !signalled && door.ports.has(port)),
    add(): Promise<void> {
      const started = launch();
      starts.push(started);
      return started;
    },
    async stop(member: Member, signal: Signal): Promise<void> {
      door.ports.delete(member.port);
      member.signalled = { signal, atMs: performance.now() };
      if (member.child.kill(signal)) await once(member.child, "close");
    },
    /** Meanwhile it gets no new requests, as behind a load balancer that checks its health. */
    async absent(member: Member, how: string, forMs: number, absence: () => Promise<void>): Promise<void> {
      door.ports.delete(member.port);
      member.absences.push({ how, fromMs: performance.now(), forMs });
      await absence();
      door.ports.add(member.port);
    },
    async close(): Promise<void> {
      closed = true;
      await Promise.allSettled(starts);
      for (const { child } of members) child.kill("SIGKILL");
      await Promise.all(members.map(({ finished }) => finished));
      for (const server of servers) server.close();
    },
  };
}
