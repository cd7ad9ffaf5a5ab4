// Three processes of the built app, and the record of how each one ended.
import { once } from "node:events";
import { type Env, type Running, serve } from "../support/cli.ts";
import { startFrontDoor } from "../support/front-door.ts";

export type Signal = "SIGTERM" | "SIGKILL";

export interface Member extends Running {
  port: number;
  /** The `Host` of its requests to the provider, which no other process shares. */
  host: string;
  signalled?: { signal: Signal; atMs: number };
}

export type Fleet = Awaited<ReturnType<typeof createFleet>>;

export async function createFleet(bin: string, providerUrl: string, env: Env, fail: (problem: string) => void) {
  const door = await startFrontDoor();
  const doors = [door];
  const members: Member[] = [];
  const starts: Promise<unknown>[] = [];
  let closed = false;

  async function launch(): Promise<void> {
    if (closed) return;
    const relay = await startFrontDoor();
    relay.ports.add(Number(new URL(providerUrl).port));
    doors.push(relay);
    const running = await serve({ ...env, PUBLIC_URL: door.url, SALESFORCE_LOGIN_URL: relay.url }, { bin });
    const member: Member = { ...running, host: new URL(relay.url).host };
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

  function add(): Promise<void> {
    const started = launch();
    starts.push(started);
    return started;
  }

  async function stop(member: Member, signal: Signal): Promise<void> {
    door.ports.delete(member.port);
    member.signalled = { signal, atMs: performance.now() };
    if (member.child.kill(signal)) await once(member.child, "close");
  }

  return {
    /** Every process that ever ran. */
    members,
    serving: () => members.filter(({ port, signalled }) => !signalled && door.ports.has(port)),
    add,
    stop,
    async close(): Promise<void> {
      closed = true;
      await Promise.allSettled(starts);
      for (const { child } of members) child.kill("SIGKILL");
      await Promise.all(members.map(({ finished }) => finished));
      for (const each of doors) each.close();
    },
  };
}
