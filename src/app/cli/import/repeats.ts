// Rows that name the same connection, or the same token, as an earlier row.

import { fingerprint } from "../../../crypto/tokens.ts";
import type { Incoming } from "../../../ops/import/grant.ts";
import { type ImportStatus, keyText } from "../../../ops/import/import.ts";

/** All that is needed to compare a row with the others. A row with a problem has no status. */
export type Trace = [line: number, keyHash: string, markHash: string, status: ImportStatus | null];

/** How many rows are compared in memory at once. */
const SHARE = 100_000;
/** 96 bits, in base64url. */
const HASH_LENGTH = 16;

export function traceOf(line: number, { key, mark }: Incoming, status: Trace[3]): Trace {
  return [line, fingerprint("key", keyText(key)).slice(0, HASH_LENGTH), mark.slice(0, HASH_LENGTH), status];
}

/**
 * Gives each such row, with a problem if it contradicts the earlier one. A row can come twice. The hashes split a large
 * file into shares, and `batches` is read once for each.
 */
export function* repeatsIn(batches: Iterable<Trace[]>, rows: number): Generator<{ trace: Trace; problem?: string }> {
  const shares = Math.ceil(rows / SHARE);
  for (let share = 0; share < shares; share++) {
    const [byKey, byMark] = [new Map<string, Trace>(), new Map<string, Trace>()];
    const firstWith = (seen: Map<string, Trace>, hash: string, trace: Trace): Trace | undefined => {
      if (shares > 1 && Buffer.from(hash, "base64url").readUInt32BE() % shares !== share) return undefined;
      return seen.get(hash) ?? void seen.set(hash, trace);
    };
    for (const batch of batches) {
      for (const trace of batch) {
        const [, keyHash, markHash] = trace;
        const [sameKey, sameMark] = [firstWith(byKey, keyHash, trace), firstWith(byMark, markHash, trace)];
        if (sameKey?.[2] === markHash) yield { trace };
        else if (sameKey) {
          const problem = `Line ${sameKey[0]} has another token for the same owner and provider. Keep only the newer: the older may be spent.`;
          yield { trace, problem };
        } else if (sameMark && sameMark[1] !== keyHash) {
          const problem = `Line ${sameMark[0]} gives the same refresh token to another owner. It can have one owner only.`;
          yield { trace, problem };
        }
      }
    }
  }
}
