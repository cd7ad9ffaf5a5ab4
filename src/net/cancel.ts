import { EventEmitter } from "node:events";

/**
 * An `AbortController` and its signal in one, as far as undici needs. On Node 20 a real signal keeps all that its
 * listeners refer to in memory until a full collection.
 */
export class Canceller extends EventEmitter {
  readonly signal = this;
  readonly addEventListener = this.on;
  readonly removeEventListener = this.off;
  aborted = false;
  reason: unknown;

  abort(reason: unknown): void {
    this.aborted = true;
    this.reason = reason;
    this.emit("abort");
  }
}

/** Rejects at the signal, which undici heeds only once it has connected. It then sends nothing. */
export function untilAborted<T>(signal: AbortSignal | Canceller, sending: Promise<T>): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    signal.addEventListener("abort", abort);
    sending.then(resolve, reject).then(() => signal.removeEventListener("abort", abort));
  });
}
