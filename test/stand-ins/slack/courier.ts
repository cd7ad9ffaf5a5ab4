import { createHmac } from "node:crypto";
import { Agent, request } from "node:http";
import { isLoopback, isRecord, parseJson, readBody } from "./http.ts";
import { NEVER_MS } from "./mailbox.ts";
import type { Sockets } from "./sockets.ts";
import type { State } from "./state.ts";

export interface Ack {
  /** 200 over Socket Mode; 0 when no answer came. */
  status: number;
  /** Parsed if it is JSON; the empty string if there is none. */
  body: unknown;
  ackMs: number;
  /** What the person would see when no answer came. */
  error?: "operation_timeout" | "dispatch_failed";
}

export interface Parcel {
  type: "slash_commands" | "interactive" | "events_api";
  /** Names the request in a violation. */
  label: string;
  payload: object;
  /** Which redelivery of an event this is, from 1 to 3. */
  retry?: number | undefined;
}

type Settle = (outcome: Omit<Ack, "ackMs">) => void;

/** Carries commands, interactions and events to the app: by a socket if one is open, else by signed HTTP. */
export class Courier {
  readonly #state: State;
  readonly #sockets: Sockets;
  // The timeout drops an idle connection before a Node server would, so that none is reused as it closes.
  readonly #agent = new Agent({ keepAlive: true, timeout: 4000 });
  readonly #unacknowledged = new Set<Promise<unknown>>();
  #target: string | ((label: string) => string) | undefined;

  constructor(state: State, sockets: Sockets) {
    this.#state = state;
    this.#sockets = sockets;
  }

  pointAt(target: string | ((label: string) => string)): void {
    this.#target = target;
  }

  /** The headers that prove a body came from Slack. */
  sign(body: string, atMs = Date.now()): Record<string, string> {
    const timestamp = String(Math.floor(atMs / 1000));
    const digest = createHmac("sha256", this.#state.app.signingSecret).update(`v0:${timestamp}:${body}`).digest("hex");
    return { "x-slack-request-timestamp": timestamp, "x-slack-signature": `v0=${digest}` };
  }

  async send(parcel: Parcel): Promise<Ack> {
    const startedMs = performance.now();
    let timer: NodeJS.Timeout | undefined;
    let abandon = () => {};
    const answer = new Promise<Omit<Ack, "ackMs">>((settle) => {
      abandon = this.#sockets.connected ? this.#bySocket(parcel, settle) : this.#byHttp(parcel, settle);
      const timeoutMs = this.#state.options.ackTimeoutMs ?? NEVER_MS;
      timer = setTimeout(settle, timeoutMs, { status: 0, body: "", error: "operation_timeout" } as const);
    });
    this.#unacknowledged.add(answer);
    const outcome = await answer.finally(() => this.#unacknowledged.delete(answer));
    clearTimeout(timer);
    abandon();
    if (outcome.body !== "") this.#state.record("ack", outcome.body);
    if (outcome.error === "operation_timeout") this.#state.violation("late_ack", [parcel.label]);
    // An app may refuse an event to have it sent again. Refusing anything else shows the person an error.
    else if (outcome.status > 200 && parcel.type !== "events_api") {
      this.#state.violation("failed_ack", [`${parcel.label} got HTTP ${outcome.status}`]);
    }
    return { ...outcome, ackMs: performance.now() - startedMs };
  }

  /**
   * Resolves once all that has been sent so far is acknowledged. A provider that waits for this is always slower than
   * three seconds, so an app that calls it before it acknowledges is stuck, on a machine of any speed.
   */
  async acknowledged(): Promise<void> {
    if (this.#state.options.ackTimeoutMs === undefined) await Promise.allSettled(this.#unacknowledged);
  }

  close(): void {
    this.#agent.destroy();
  }

  #bySocket({ type, payload, retry }: Parcel, settle: Settle): () => void {
    const retries = type === "events_api" && { retry_attempt: retry ?? 0, retry_reason: retry ? "timeout" : "" };
    const envelope = { type, payload, accepts_response_payload: type !== "events_api", ...retries };
    return this.#sockets.send(envelope, (body) => {
      const empty = body === undefined || (isRecord(body) && Object.keys(body).length === 0);
      settle({ status: 200, body: empty ? "" : body });
    });
  }

  #byHttp(parcel: Parcel, settle: Settle): () => void {
    if (!this.#target) throw new Error("The Slack stand-in has no app to talk to. Call pointAt() first.");
    const url = new URL(typeof this.#target === "string" ? this.#target : this.#target(parcel.label));
    if (!isLoopback(url)) throw new Error(`The Slack stand-in stays on loopback, not ${url.host}.`);
    const body = encode(parcel);
    const headers = {
      "content-type": parcel.type === "events_api" ? "application/json" : "application/x-www-form-urlencoded",
      ...this.sign(body),
      ...(parcel.retry && { "x-slack-retry-num": String(parcel.retry), "x-slack-retry-reason": "http_timeout" }),
    };
    const fail = () => settle({ status: 0, body: "", error: "dispatch_failed" });
    let answered = false;
    const outgoing = request(url, { method: "POST", headers, agent: this.#agent }, (response) => {
      readBody(response).then((text) => {
        answered = true;
        settle({ status: response.statusCode ?? 0, body: parseJson(text) });
      }, fail);
    });
    outgoing.on("error", fail).end(body);
    return () => {
      if (!answered) outgoing.destroy();
    };
  }
}

function encode({ type, payload }: Parcel): string {
  if (type === "events_api") return JSON.stringify(payload);
  const fields = type === "interactive" ? { payload: JSON.stringify(payload) } : payload;
  return new URLSearchParams(
    Object.entries(fields).map(([name, value]): [string, string] => [name, String(value)]),
  ).toString();
}
