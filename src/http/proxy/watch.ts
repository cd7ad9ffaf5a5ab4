import type { Core } from "../../core/core.ts";
import { hasCode, VaultError } from "../../errors.ts";
import { MINUTE, SECOND } from "../../time.ts";
import type { Exchange } from "../exchange.ts";

const CHECK_EVERY_MS = 2 * SECOND;
const MAX_REPLY_MS = 10 * MINUTE;

/** Ends a request that outlasts what let it in. Its signal also aborts once the client has gone. */
export class Watch {
  readonly #ending = new AbortController();
  readonly signal: AbortSignal = this.#ending.signal;
  /** Throws once the request may not go on. */
  check: (() => Promise<unknown>) | undefined;
  readonly #core: Core;
  #letGo: (() => void) | undefined;

  constructor(core: Core, { res }: Exchange, check?: Watch["check"]) {
    this.#core = core;
    this.check = check;
    let checks = 0;
    const timer = setInterval(() => {
      if (++checks * CHECK_EVERY_MS >= MAX_REPLY_MS) res.close();
      // A database that is away has ended nothing.
      else this.check?.().catch((error) => hasCode(error, "store_unavailable") || this.end(error));
    }, CHECK_EVERY_MS).unref();
    const close = (): void => {
      clearInterval(timer);
      this.#letGo?.();
      this.end(res.signal.reason);
    };
    if (res.signal.aborted) close();
    else res.signal.addEventListener("abort", close);
  }

  end(reason: unknown): void {
    this.#ending.abort(reason);
  }

  /** For a stream that has no end of its own for a shutdown to wait for. */
  endAtShutdown(): void {
    if (this.signal.aborted) return;
    this.#letGo = this.#core.work.onStopping(() =>
      this.end(new VaultError("call_denied", "The app is restarting.", { denial: "shutdown" })),
    );
  }
}
