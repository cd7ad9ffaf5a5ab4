// The record of each grant's latest rotation, by which its loss is excused or not.
import type { Grant } from "../stand-ins/oauth/ledger.ts";
import type { Member } from "./fleet.ts";
import { LEASE_MS } from "./plan.ts";

const DROPPED = "the provider rotated, and cut the connection without a reply";
const KILLED = "the process was killed before it could store the reply";
const AWAY = "the process was paused or cut off for longer than its lease, while others ran";
export const EXCUSES = [DROPPED, KILLED, AWAY];

/** A reply that left this long before a blow should have been stored. */
const COMMIT_MS = 2000;

export interface Rotation {
  pid: string | undefined;
  accessToken: string;
  /** Only the provider's own doing. A client that hangs up, or reads nothing, has no excuse. */
  dropped: boolean;
  atMs: number;
  /** Infinity while the reply is delayed. */
  repliedAtMs: number;
  /**
   * The app commits before it uses a token, so one that was used while its grant lived was stored in time. A holder that
   * returns after it was overtaken stores its reply too, but by then the grant has ended.
   */
  used: boolean;
}

export class Rotations extends Map<Grant, Rotation> {
  readonly #members: Member[];
  readonly #windowMs: number;

  constructor(members: Member[], windowMs: number) {
    super();
    this.#members = members;
    this.#windowMs = windowMs;
  }

  /** Why a grant that the app has given up on was lost. With a reuse window, nothing excuses it. */
  causeOfLoss(grant: Grant): string {
    if (grant.ended !== "reuse") return `given up on while the provider had it as ${grant.ended ?? "alive"}`;
    const mishap = this.#mishap(grant);
    if (!mishap) return "a spent refresh token was sent again";
    return this.#windowMs > 0 ? `the reuse window went unused after ${mishap}` : mishap;
  }

  /** Whether the app has a lost reply to ask for again, and still has time. */
  awaitsRecovery(grant: Grant): boolean {
    const ageMs = performance.now() - (this.get(grant)?.atMs ?? -Infinity);
    return ageMs < this.#windowMs && [DROPPED, KILLED].includes(this.#mishap(grant) ?? "");
  }

  /** For a loss with no excuse: the grant's last rotation, and the latest that the processes logged of its owner. */
  evidence(grant: Grant): string {
    const rotation = this.get(grant);
    const events: { atMs: number; what: string }[] = [];
    for (const [index, { pid, output, signalled, absences }] of this.#members.entries()) {
      const add = (atMs: number, what: string) => events.push({ atMs, what: `process ${index}: ${what}` });
      for (const line of output.stdout.split("\n").slice(0, -1)) {
        if (!line.includes(`"${grant.account}"`)) continue;
        const { time, action, detail = "" } = JSON.parse(line);
        if (action) add(time - performance.timeOrigin, `${action} ${detail}`);
      }
      for (const { how, fromMs, forMs } of absences) add(fromMs, `${how} for ${forMs} ms`);
      if (signalled) add(signalled.atMs, signalled.signal);
      if (pid !== rotation?.pid) continue;
      add(rotation.atMs, "caused the last rotation");
      if (!rotation.dropped) add(rotation.repliedAtMs, "was sent its reply");
    }
    return events
      .sort((a, b) => a.atMs - b.atMs)
      .slice(-16)
      .map(({ atMs, what }) => `  at ${Math.round(atMs)} ms, ${what}`)
      .join("\n");
  }

  /** What kept the latest rotation from the store, if a fault can have. */
  #mishap(grant: Grant): string | undefined {
    const rotation = this.get(grant);
    if (!rotation || rotation.used) return undefined;
    if (rotation.dropped) return DROPPED;
    const { signalled, absences = [] } = this.#members.find(({ pid }) => pid === rotation.pid) ?? {};
    const storedByMs = rotation.repliedAtMs + COMMIT_MS;
    if (signalled?.signal === "SIGKILL" && signalled.atMs < storedByMs) return KILLED;
    const wasAway = absences.some(
      ({ fromMs, forMs }) => forMs > LEASE_MS && fromMs < storedByMs && rotation.atMs < fromMs + forMs,
    );
    return wasAway ? AWAY : undefined;
  }
}
