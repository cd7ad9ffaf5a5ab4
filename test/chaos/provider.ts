// The faults at the provider, and the record of every rotation, by which a lost grant is explained or not.
import { setTimeout as sleep } from "node:timers/promises";
import type { Fault } from "../stand-ins/oauth/faults.ts";
import { authorization, type Received } from "../stand-ins/oauth/http.ts";
import type { Grant } from "../stand-ins/oauth/ledger.ts";
import type { Salesforce } from "../stand-ins/salesforce/index.ts";
import type { Member } from "./fleet.ts";
import type { Tally } from "./report.ts";

export const DROPPED = "the reply to its rotation was dropped";
export const KILLED = "the reply to its rotation was in flight to a killed process";

/** A process that was killed later than this after a reply left should have stored it. */
const COMMIT_MS = 1000;

interface Rotation {
  host: string | undefined;
  accessToken: string;
  dropped: boolean;
  /** Infinity while the reply is delayed. */
  repliedAtMs: number;
  /** The app commits before it uses a token, so a token that was used was stored. */
  used: boolean;
}

export class Mischief {
  /** False lets every request through, and still keeps the record. */
  active = false;
  readonly #sf: Salesforce;
  readonly #random: () => number;
  readonly #slowestMs: number;
  readonly #faults: Tally;
  readonly #latest = new Map<Grant, Rotation>();
  #awaited: ((host: string | undefined) => void) | undefined;

  constructor(sf: Salesforce, random: () => number, slowestMs: number, faults: Tally) {
    this.#sf = sf;
    this.#random = random;
    this.#slowestMs = slowestMs;
    this.#faults = faults;
    sf.faults.always((endpoint, request) => (endpoint === "token" ? this.#atToken(request) : this.#atApi(request)));
  }

  /** Resolves, with its host, while the reply to the next rotation is on its way. */
  nextRotation(): Promise<string | undefined> {
    return new Promise((resolve) => {
      this.#awaited = resolve;
    });
  }

  /** Why a grant that the app has given up on was lost. Only `DROPPED` and `KILLED` excuse it. */
  causeOfLoss(grant: Grant, members: Member[]): string {
    if (grant.ended !== "reuse") return `given up on while the provider had it as ${grant.ended ?? "alive"}`;
    const rotation = this.#latest.get(grant);
    if (rotation && !rotation.used) {
      if (rotation.dropped) return DROPPED;
      const end = members.find(({ host }) => host === rotation.host)?.signalled;
      if (end?.signal === "SIGKILL" && end.atMs < rotation.repliedAtMs + COMMIT_MS) return KILLED;
    }
    return "a spent refresh token was sent again";
  }

  /** For a loss with no excuse: the grant's last rotation, and the latest that the processes logged of its owner. */
  evidence(grant: Grant, members: Member[]): string {
    const rotation = this.#latest.get(grant);
    const events: { atMs: number; what: string }[] = [];
    for (const [index, { host, output, signalled }] of members.entries()) {
      const add = (atMs: number, what: string) => events.push({ atMs, what: `process ${index}: ${what}` });
      for (const line of output.stdout.split("\n").slice(0, -1)) {
        if (!line.includes(`"${grant.account}"`)) continue;
        const { time, action, detail = "" } = JSON.parse(line);
        if (action) add(time - performance.timeOrigin, `${action} ${detail}`);
      }
      if (host !== rotation?.host) continue;
      add(rotation.repliedAtMs, "was sent the last rotation");
      if (signalled) add(signalled.atMs, signalled.signal);
    }
    return events
      .sort((a, b) => a.atMs - b.atMs)
      .slice(-10)
      .map(({ atMs, what }) => `  at ${Math.round(atMs)} ms, ${what}`)
      .join("\n");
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
      const rotation = { host: headers.host, accessToken, dropped, repliedAtMs: Infinity, used: false };
      this.#latest.set(grant, rotation);
      if (dropped) return "drop";
      const awaited = this.#awaited;
      this.#awaited = undefined;
      awaited?.(headers.host);
      if (awaited || this.#strikes(0.15, "slow reply to a refresh")) await sleep(this.#delayMs());
      rotation.repliedAtMs = performance.now();
      return "continue";
    };
    return { kind: "hold", when: "after", wait };
  }

  #atApi(request: Received): Fault | undefined {
    const token = authorization(request, "Bearer") ?? "";
    const grant = this.#sf.grantOf(token);
    const rotation = grant && this.#latest.get(grant);
    if (rotation?.accessToken === token) rotation.used = true;
    if (this.#strikes(0.01, "5xx from the API")) return this.#serverError();
    if (this.#strikes(0.005, "API connection dropped")) return { kind: "drop", when: "after" };
    if (this.#strikes(0.01, "slow reply from the API")) return { kind: "delay", ms: this.#delayMs(), when: "after" };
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

  #delayMs(): number {
    return 50 + this.#random() * (this.#slowestMs - 50);
  }
}
