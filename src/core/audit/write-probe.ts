import type { Store } from "../../store/store.ts";
import { SECOND } from "../../time.ts";

const TRUSTED_MS = 2 * SECOND;

/** Gives a check that rejects if the database takes no write. Anyone may call `/readyz`, so callers share their writes. */
export function writeProbe(store: Store): () => Promise<void> {
  let running: Promise<void> | undefined;
  let trustedUntil = 0;
  const write = async (): Promise<void> => {
    await store.probeWrite();
    trustedUntil = performance.now() + TRUSTED_MS;
  };
  return async () => {
    if (performance.now() < trustedUntil) return;
    running ??= write().finally(() => {
      running = undefined;
    });
    await running;
  };
}
