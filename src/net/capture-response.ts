// Reading the reply to a request that a library sends. simple-oauth2 drops a body that it cannot parse, makes up
// statuses, and cannot say whether a request left. So it builds and sends the request, and the reply is read here.

import { type Agent, type ClientRequest, Agent as HttpAgent, type IncomingHttpHeaders } from "node:http";
import { Agent as HttpsAgent } from "node:https";
import type { Duplex } from "node:stream";
import { type ConnectionOptions, connect } from "node:tls";
import { codeOf } from "../errors.ts";
import { afterRunningFor } from "../time.ts";
import { openTunnel, proxyFor } from "./proxy.ts";
import { MAX_REPLY_BYTES } from "./reply.ts";
import { checkBeforeSending, lookupWithin, type Zone } from "./zones.ts";

export type Captured =
  | { status: number; headers: IncomingHttpHeaders; body: Buffer; isWhole: boolean }
  /** Unless it `isSent`, the server cannot have acted on it. */
  | { code: string; isSent: boolean };

export interface Limits {
  connectMs: number;
  replyMs: number;
  /** Asked once connected, just before the first byte. False ends the request with the code `withheld`. */
  mayLeave?: () => boolean;
  /** For an address that a server chose: the most private network in which it may lie. */
  reach?: Zone;
}

/** What Node asks of an agent. */
interface Connector {
  addRequest(request: ClientRequest, options: object): void;
}

/** Calls `post` with an agent that it must use, for one request on a new connection. Never rejects. */
export async function captureResponse(
  url: string,
  limits: Limits,
  post: (agent: Agent) => Promise<unknown>,
): Promise<Captured> {
  const target = new URL(url);
  const isSecure = target.protocol === "https:";
  const real = await agentFor(target, limits.reach).catch(codeOf);
  if (typeof real === "string") return { code: real, isSent: false };
  return new Promise((resolve) => {
    let isWatched = false;
    const addRequest: Connector["addRequest"] = (request, options) => {
      isWatched = true;
      resolve(watch(request, limits));
      (real as unknown as Connector).addRequest(request, options);
    };
    const agent = { addRequest, protocol: isSecure ? "https:" : "http:", defaultPort: isSecure ? 443 : 80 };
    // The library's errors hold the whole request, so only a code is taken.
    post(agent as unknown as Agent).catch((error) => isWatched || resolve({ code: codeOf(error), isSent: false }));
  });
}

async function agentFor(url: URL, reach: Zone | undefined): Promise<Agent> {
  const proxy = proxyFor(url.origin);
  if (reach) await checkBeforeSending(reach, url, proxy !== "");
  const isSecure = url.protocol === "https:";
  const agent = new (isSecure ? HttpsAgent : HttpAgent)(reach && { lookup: lookupWithin(reach) });
  if (!proxy) return agent;
  const createConnection = (options: ConnectionOptions, done: (error: unknown, socket?: Duplex) => void): void => {
    const secured = (socket: Duplex): Duplex => (isSecure ? connect({ ...options, socket }) : socket);
    openTunnel(new URL(proxy), url)
      .then((socket) => done(null, secured(socket)))
      .catch(done);
  };
  return Object.assign(agent, { createConnection });
}

function watch(request: ClientRequest, limits: Limits): Promise<Captured> {
  return new Promise((resolve) => {
    let isSent = false;
    let end = (code: string): void => finish({ code, isSent });
    let stopTimer = afterRunningFor(limits.connectMs, () => end("timeout"));
    const finish = (heard: Captured): void => {
      stopTimer();
      resolve(heard);
      request.destroy();
    };
    const leave = (): void => {
      if (limits.mayLeave?.() === false) end("withheld");
      if (request.destroyed) return;
      isSent = true;
      stopTimer();
      stopTimer = afterRunningFor(limits.replyMs, () => end("timeout"));
    };
    request.on("error", (error) => end(codeOf(error)));
    request.once("socket", (socket) => {
      if ("encrypted" in socket) socket.once("secureConnect", leave);
      else if (socket.connecting) socket.once("connect", leave);
      else leave();
    });
    request.once("response", (response) => {
      const { statusCode: status = 0, headers } = response;
      const chunks: Buffer[] = [];
      let size = 0;
      end = () => finish({ status, headers, body: Buffer.concat(chunks), isWhole: response.complete });
      // The limit is on the decoded reply, and compression can add a little.
      response.on("data", (chunk: Buffer) => {
        size += chunk.length;
        if (size > 2 * MAX_REPLY_BYTES) finish({ status, headers, body: Buffer.alloc(0), isWhole: false });
        else chunks.push(chunk);
      });
      for (const event of ["end", "error", "close"]) response.on(event, end);
    });
  });
}
