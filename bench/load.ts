// Slack's side: signed `/user` commands or mentions, 50 at a time.
import { createHmac } from "node:crypto";
import { EventEmitter, once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { MINUTE, within } from "../dist/time.js";
import type { Outside } from "./outside.ts";
import type { Person } from "./people.ts";
import { SIGNING_SECRET } from "./setup.ts";
import { message, onMessage } from "./wire.ts";

const AT_A_TIME = 50;

export interface Target {
  port: number;
  /** The next sender, with the token that the CRM must see. */
  sender(): Person;
  /** It is sent mentions in place of commands. */
  takesMentions?: boolean;
}

/** Sends `count` commands. Each of the 50 senders waits for the answer to one before it sends the next. */
export async function sendCommands(outside: Outside, target: Target, count: number) {
  const ackMs: number[] = [];
  let left = count;
  const seconds = await withSenders(outside, target, ackMs, async (send) => {
    while (left-- > 0) await (await send()).answered;
  });
  return { perSecond: count / seconds, ackMs };
}

/** As `sendCommands`, but the provider answers nothing until all 50 commands in flight have been acknowledged. */
export async function sendWhileHanging(outside: Outside, target: Target, count: number): Promise<number[]> {
  const ackMs: number[] = [];
  const barrier = new EventEmitter().setMaxListeners(AT_A_TIME);
  /** Resolves once every sender has called it. The last to do so runs `then`. */
  async function together(then: () => void): Promise<void> {
    const opened = once(barrier, "open");
    if (barrier.listenerCount("open") === AT_A_TIME) {
      then();
      barrier.emit("open");
    }
    await opened;
  }
  let release = (): void => {};
  await withSenders(outside, target, ackMs, async (send) => {
    for (let left = count / AT_A_TIME; left > 0; left--) {
      await together(() => {
        release = outside.hang();
      });
      const { answered } = await send();
      await together(() => release());
      await answered;
    }
  });
  return ackMs;
}

/** The provider answers nothing at all, and the senders keep the pace that they had when it did. */
export async function pileUp(outside: Outside, target: Target, count: number, perSecond: number) {
  const gapMs = (AT_A_TIME / perSecond) * 1000;
  const ackMs: number[] = [];
  const answers: Promise<void>[] = [];
  const release = outside.hang();
  let left = count;
  await withSenders(outside, target, ackMs, async (send) => {
    await sleep(Math.random() * gapMs);
    while (left-- > 0) answers.push((await Promise.all([send(), sleep(gapMs)]))[0].answered);
  });
  release();
  await inTime(Promise.all(answers));
  return ackMs;
}

/** Runs `work` on each of 50 connections, and gives the seconds that it took. `send` resolves at the acknowledgement. */
async function withSenders(
  outside: Outside,
  target: Target,
  ackMs: number[],
  work: (send: () => Promise<{ answered: Promise<void> }>) => Promise<void>,
): Promise<number> {
  const sockets = Array.from({ length: AT_A_TIME }, () => connect(target.port, "127.0.0.1"));
  try {
    await Promise.all(sockets.map((socket) => once(socket, "connect")));
    const startedAt = performance.now();
    const senders = sockets.map((socket) => {
      onMessage(socket, (head) => socket.emit("reply", head));
      return work(async () => {
        const who = target.sender();
        const { id, address, responseUrl, answered } = outside.expect(who.accessToken);
        const request = target.takesMentions ? mention(who, address, id) : command(who, address, responseUrl);
        const sentAt = performance.now();
        socket.write(request);
        const [head] = await once(socket, "reply");
        ackMs.push(performance.now() - sentAt);
        if (!head.startsWith("HTTP/1.1 200")) throw new Error(`A command was refused:\n${head}`);
        return { answered };
      });
    });
    await inTime(Promise.all(senders));
    return (performance.now() - startedAt) / 1000;
  } finally {
    for (const socket of sockets) socket.destroy();
  }
}

async function inTime(work: Promise<unknown[]>): Promise<void> {
  if (!(await within(MINUTE, work))) throw new Error("A command got no answer.");
}

function command({ tenantId, userId }: Person, address: string, responseUrl: string): string {
  const body =
    `team_id=${tenantId}&team_domain=acme&channel_id=C1&channel_name=sales&user_id=${userId}&user_name=ada` +
    `&command=%2Fuser&text=${encodeURIComponent(address)}&api_app_id=A1&is_enterprise_install=false` +
    `&response_url=${encodeURIComponent(responseUrl)}&trigger_id=1.2.3`;
  return signed("application/x-www-form-urlencoded", body);
}

function mention({ tenantId: team, userId: user }: Person, address: string, id: string): string {
  const event = { type: "app_mention", user, team, channel: `C${id}`, text: `<@UBOT> ${address}`, ts: `${id}.000100` };
  const envelope = { type: "event_callback", team_id: team, api_app_id: "A1", event_id: `Ev${id}`, event_time: 1 };
  const authorizations = [{ team_id: team, user_id: "UBOT", is_bot: true, is_enterprise_install: false }];
  return signed("application/json", JSON.stringify({ ...envelope, event, authorizations }));
}

function signed(contentType: string, body: string): string {
  const timestamp = Math.floor(Date.now() / 1000);
  const signature = createHmac("sha256", SIGNING_SECRET).update(`v0:${timestamp}:${body}`).digest("hex");
  const headers = [
    "host: 127.0.0.1",
    `content-type: ${contentType}`,
    `x-slack-request-timestamp: ${timestamp}`,
    `x-slack-signature: v0=${signature}`,
  ];
  return message("POST /slack/events HTTP/1.1", headers, body);
}
