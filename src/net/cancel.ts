import { EventEmitter } from "node:events";

/**
 * An `AbortController` and its signal in one, as far as undici needs. On Node 20 a real signal keeps all that its
 * listeners refer to in memory until a full collection.
 */
export class Canceller extends EventEmitter {
  readonly signal = this;
  aborted = false;
  reason: unknown;

  abort(reason: unknown): void {
    this.aborted = true;
    this.reason = reason;
    this.emit("abort");
  }
}
