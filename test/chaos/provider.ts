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

  /** For a loss with no excuse: the grant's last rotation, and what each process logged of refreshing it since. */
  evidence(grant: Grant, members: Member[]): string {
    const { account } = grant;
    const rotation = this.#latest.get(grant);
    const repliedAtMs = rotation?.repliedAtMs ?? 0;
    const lines = members.flatMap(({ host, output, signalled }, index) => {
      const logged = output.stdout.split("\n").filter((line) => line.includes(`"${account}"`));
      const events = logged.filter((line) => line.includes('"action"')).map((line) => JSON.parse(line));
      return [
        ...events.map(({ time, action, detail = "" }) => [time - performance.timeOrigin, index, `${action} ${detail}`]),
        ...(host === rotation?.host ? [[repliedAtMs, index, "was sent the last rotation"]] : []),
        ...(host === rotation?.host && signalled ? [[signalled.atMs, index, signalled.signal]] : []),
      ];
    });
    return lines
      .filter(([atMs]) => atMs > repliedAtMs - 10_000)
      .sort(([a], [b]) => a - b)
      .map(([atMs, index, what]) => `  ${Math.round(atMs - repliedAtMs)} ms, process ${index}: ${what}`)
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
