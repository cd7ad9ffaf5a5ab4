import { setTimeout as sleep } from "node:timers/promises";

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;
export const DAY = 24 * HOUR;

/** The value of `work`, or undefined if it takes longer than `limitMs`. The work goes on either way. */
export async function within<T>(limitMs: number, work: Promise<T>): Promise<T | undefined> {
  let timer: NodeJS.Timeout | undefined;
  const limit = new Promise<undefined>((resolve) => {
    timer = setTimeout(resolve, limitMs, undefined);
  });
  try {
    return await Promise.race([work, limit]);
  } finally {
    clearTimeout(timer);
  }
}

/**
 * Looks at once, and again after each pause, until `look` gives anything but undefined. It is told how long this has
 * taken so far, so that it can give up with an answer or an error of its own.
 */
export async function poll<T>(pauseMs: number, look: (waitedMs: number) => Promise<T | undefined>): Promise<T> {
  const startedAt = performance.now();
  for (let waitedMs = 0; ; waitedMs = performance.now() - startedAt) {
    const found = await look(waitedMs);
    if (found !== undefined) return found;
    await sleep(pauseMs);
  }
}

/** Repeats `work` for as long as it fails in a way that `mayRetry` accepts. */
export async function retry<T>(
  pauseMs: number,
  work: () => PromiseLike<T>,
  mayRetry: (error: unknown, waitedMs: number) => boolean,
): Promise<T> {
  const { value } = await poll(pauseMs, async (waitedMs) => {
    try {
      return { value: await work() };
    } catch (error) {
      if (!mayRetry(error, waitedMs)) throw error;
    }
  });
  return value;
}

/** Doubles with each failure, from one second up to `capMs`, with jitter so that instances do not retry in step. */
export function backoffMs(failures: number, capMs: number): number {
  return Math.min(capMs, SECOND * 2 ** failures) * (0.5 + Math.random() / 2);
}

/**
 * A timer that counts only the time in which this process runs, and gives the function that stops it. A plain one
 * fires as a pause ends, before the reply that arrived during the pause is read.
 */
export function afterRunningFor(limitMs: number, expire: () => void): () => void {
  let steps = Math.max(4, Math.ceil(limitMs / SECOND));
  const timer = setInterval(() => {
    if (--steps > 0) return;
    clearInterval(timer);
    expire();
  }, limitMs / steps);
  return () => clearInterval(timer);
}
