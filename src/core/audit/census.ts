// Row counts for the metrics. Counting reads every row, so a scrape of a large database is given the last counts.
import type { Keyring } from "../../crypto/keyring.ts";
import type { StateCount } from "../../store/connections.ts";
import type { Store } from "../../store/store.ts";
import { SECOND, within } from "../../time.ts";
import { countByKey, type KeyUse } from "../records/keys.ts";

export interface Census {
  at: number;
  states: StateCount[];
  keys: KeyUse[];
  revocations: number;
}

/** Up to here, counting costs about as much as the rest of a scrape. */
const FEW_RECORDS = 2000;
/** Beyond that, counts last in proportion to their size, so that their cost over time stays level: 17 minutes for a million. */
const KEPT_MS_PER_RECORD = 1;

/** Gives a function for the latest counts, which are undefined until a count has succeeded. It never rejects. */
export function censusTaker(store: Store, keyring: Keyring, now: () => number): () => Promise<Census | undefined> {
  let last: Census | undefined;
  let running: Promise<void> | undefined;

  async function count(): Promise<void> {
    const states = await store.connections.countByState({});
    const keys = await countByKey(store, keyring);
    last = { states, keys, revocations: await store.revocations.count({}), at: now() };
  }

  return async () => {
    const records = last?.keys.reduce((sum, { total }) => sum + total, 0) ?? 0;
    const isSmall = records <= FEW_RECORDS;
    if (isSmall || now() >= (last?.at ?? 0) + records * KEPT_MS_PER_RECORD) {
      // `database_up` tells of a failure, and the time of the counts shows their age.
      running ??= count()
        .catch(() => {})
        .finally(() => {
          running = undefined;
        });
    }
    if (isSmall && running) await within(3 * SECOND, running);
    return last;
  };
}
