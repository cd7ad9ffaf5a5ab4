// Counting calls. A first use is written within a minute, so that a crash cannot hide it. Further ones are summed.

import type { ConnectionRow } from "../../store/connections.ts";
import type { NewAuditRow } from "../../store/database.ts";
import { HOUR } from "../../time.ts";

const SUM_FOR_MS = HOUR;
/** A job that goes through every connection must not leave them all in memory for an hour. */
const MAX_REMEMBERED = 100_000;

interface Tally {
  /** What has yet to be written. */
  use?: NewAuditRow & { count: number };
  dueAt: number;
}

export class Uses {
  readonly #tallies = new Map<string, Tally>();

  count({ id, tenantId, userId, provider }: ConnectionRow, actor: string, at: number): void {
    let tally = this.#tallies.get(id + actor);
    if (!tally) {
      tally = { dueAt: 0 };
      this.#tallies.set(id + actor, tally);
    }
    tally.use ??= { action: "used", tenantId, userId, provider, actor, count: 0, at };
    tally.use.count++;
  }

  /** Gives the counts that are due, or `all`. For each connection and actor, one an hour is due. */
  *take(now: number, all: boolean): Generator<NewAuditRow> {
    for (const [key, tally] of this.#tallies) {
      const isCrowded = this.#tallies.size > MAX_REMEMBERED;
      if (tally.dueAt > now && !isCrowded && !(all && tally.use)) continue;
      if (tally.use) yield tally.use;
      if (tally.use && !isCrowded) this.#tallies.set(key, { dueAt: now + SUM_FOR_MS });
      else this.#tallies.delete(key);
    }
  }
}
