// The faults at the provider.
import { setTimeout as sleep } from "node:timers/promises";
import type { Fault } from "../stand-ins/oauth/faults.ts";
import { authorization, type Received } from "../stand-ins/oauth/http.ts";
import type { Salesforce } from "../stand-ins/salesforce/index.ts";
import { PROVIDER_TIMEOUT_MS } from "./plan.ts";
import type { Tally } from "./report.ts";
import type { Rotations } from "./rotations.ts";

const SLOW_MS = 1500;

export class Mischief {
  /** False lets every request through, and still keeps the record. */
  active = false;
  readonly #sf: Salesforce;
  readonly #random: () => number;
  readonly #latestReplyMs: number;
  readonly #faults: Tally;
  readonly #latest: Rotations;
  #awaited: ((pid: string | undefined) => void) | undefined;
  #awaitedWrite: { path: RegExp; resolve(pid: string | undefined): void } | undefined;

  constructor(sf: Salesforce, random: () => number, latestReplyMs: number, faults: Tally, rotations: Rotations) {
    this.#sf = sf;
    this.#random = random;
    this.#latestReplyMs = latestReplyMs;
    this.#faults = faults;
    this.#latest = rotations;
    sf.faults.always((endpoint, request) => (endpoint === "token" ? this.#atToken(request) : this.#atApi(request)));
  }

  /** Resolves, with the ID of its process, while the reply to the next rotation is on its way. */
  nextRotation(): Promise<string | undefined> {
    return new Promise((resolve) => {
      this.#awaited = resolve;
    });
  }

  /** The same, for the next write to such a path. */
  nextWrite(path: RegExp): Promise<string | undefined> {
    return new Promise((resolve) => {
      this.#awaitedWrite = { path, resolve };
    });
  }

  #atToken({ body, headers }: Received): Fault | undefined {
    const grant = this.#sf.grantOf(new URLSearchParams(body).get("refresh_token") ?? "");
    if (!grant) return undefined;
    if (this.#strikes(0.03, "5xx to a refresh")) return this.#serverError();
    if (this.#strikes(0.015, "refresh dropped before the provider acted")) return { kind: "drop", when: "before" };
    const before = grant.refreshes;
    const wait = async () => {
      if (grant.refreshes === before) return "continue";
      const dropped = this.#strikes(0.01, "refresh dropped after the provider rotated");
      const { accessToken } = grant;
      const atMs = performance.now();
      const pid = String(headers["chaos-process"]);
      const rotation = { pid, accessToken, dropped, atMs, repliedAtMs: Infinity, used: false };
      this.#latest.set(grant, rotation);
      if (dropped) return "drop";
      const awaited = this.#awaited;
      this.#awaited = undefined;
      awaited?.(pid);
      if (awaited) await sleep(SLOW_MS / 3);
      else if (this.#strikes(0.15, "slow reply to a refresh")) await sleep(this.#between(50, SLOW_MS));
      else if (this.#strikes(0.02, "reply to a refresh later than the time limit")) {
        await sleep(this.#between(1.5 * PROVIDER_TIMEOUT_MS, this.#latestReplyMs));
      }
      rotation.repliedAtMs = performance.now();
      return "continue";
    };
    return { kind: "hold", when: "after", wait };
  }

  #atApi(request: Received): Fault | undefined {
    const token = authorization(request, "Bearer") ?? "";
    const grant = this.#sf.grantOf(token);
    const rotation = grant && this.#latest.get(grant);
    if (rotation?.accessToken === token && !grant?.ended) rotation.used = true;
    if (this.#awaitedWrite?.path.test(request.path)) {
      this.#awaitedWrite.resolve(/pid=(\d+)/.exec(String(request.headers.baggage))?.[1]);
      this.#awaitedWrite = undefined;
      return { kind: "delay", ms: SLOW_MS / 3, when: "after" };
    }
    if (request.method !== "GET" && this.#strikes(0.005, "503 from the API, after it acted")) {
      return { kind: "dress", dress: () => ({ status: 503 }) };
    }
    if (this.#strikes(0.01, "5xx from the API")) return this.#serverError();
    if (this.#strikes(0.005, "API connection dropped")) return { kind: "drop", when: "after" };
    if (this.#strikes(0.01, "slow reply from the API"))
      return { kind: "delay", ms: this.#between(50, SLOW_MS), when: "after" };
    return undefined;
  }

  #strikes(chance: number, name: string): boolean {
    const strikes = this.active && this.#random() < chance;
    if (strikes) this.#faults.add(name);
    return strikes;
  }

  #serverError(): Fault {
    return { kind: "reply", status: [500, 502, 503, 504][Math.floor(this.#random() * 4)]! };
  }

  /** Mostly near the low end. */
  #between(lowMs: number, highMs: number): number {
    return lowMs + this.#random() ** 3 * (highMs - lowMs);
  }
}
