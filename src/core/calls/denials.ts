import { type Denial, VaultError } from "../../errors.ts";
import type { Core } from "../core.ts";
import { providerName } from "../registry/providers.ts";

/** A model may be handed these, so each says whether to try again. */
const MESSAGES: Record<Denial, string> = {
  policy: "This app's policy does not allow that call.",
  policy_failed: "This app's policy failed, so the call is not allowed. Whoever runs the app can find why in its log.",
  nobody_to_ask: "That call needs a person's approval, and there is nobody who can be asked.",
  too_many: "That call needs approval, and too many others are waiting for theirs.",
  denied: "The person denied that call.",
  expired: "That call has not been approved yet. Make the same call again to go on waiting for the same approval.",
  shutdown: "The app is restarting, so that call could not wait for approval. Make the same call again.",
  reconnected: "The connection changed while that call waited for approval. Ask again.",
  cancelled: "That call was cancelled.",
  superseded: "The same call has been made again, and has taken the place of this one.",
  withdrawn: "The request behind that call was withdrawn.",
  revoked: "The credential that made that call is no longer valid.",
};

/** `reason` is the policy's own. */
export function denial(core: Core, provider: string, why: Denial, reason?: string): VaultError {
  const because = reason ? ` ${reason.replace(/(?<![.!?])$/, ".")}` : "";
  const message = `${MESSAGES[why]}${because} Nothing was sent to ${providerName(core, provider)}.`;
  return new VaultError("call_denied", message, { provider, denial: why });
}
