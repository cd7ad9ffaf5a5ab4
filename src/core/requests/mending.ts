import { hasCode, type VaultError } from "../../errors.ts";
import type { Connection } from "../calls/connection.ts";

const MAX_MENDS = 2;

/** A connection whose calls, on finding it in need of connecting, wait for `mend` and are made again. */
export function mending(
  connection: Connection,
  mend: (error: VaultError, signal: AbortSignal | undefined) => Promise<unknown>,
): Connection {
  // `needs_connection` means that the provider has not acted on the call, so even a write may be repeated.
  const mended = async <T>(call: () => Promise<T>, signal?: AbortSignal | null): Promise<T> => {
    for (let mends = 0; ; mends++) {
      try {
        return await call();
      } catch (error) {
        if (!hasCode(error, "needs_connection") || mends === MAX_MENDS) throw error;
        await mend(error, signal ?? undefined);
      }
    }
  };
  return {
    async fetch(input, init) {
      const given = init?.body;
      // A stream can be read only once.
      const isStream = typeof given === "object" && given !== null && Symbol.asyncIterator in given;
      const again = isStream ? { ...init, body: await new Response(given).arrayBuffer() } : init;
      const signal = init?.signal ?? (input instanceof Request ? input.signal : undefined);
      return mended(() => connection.fetch(input instanceof Request ? input.clone() : input, again), signal);
    },
    accessToken: (options) => mended(() => connection.accessToken(options)),
    account: () => mended(() => connection.account()),
  };
}
