import { type Denial, VaultError } from "../../errors.ts";
import type { Provider } from "../../providers/provider.ts";
import type { Core } from "../core.ts";
import { type Pause, whoCanLift } from "../pauses.ts";
import { providerName } from "../registry/providers.ts";

/** A model may be handed these, so each says whether to try again. */
const MESSAGES: Record<Denial, string> = {
  policy: "This app's policy does not allow that call.",
  policy_failed: "This app's policy failed, so the call is not allowed. Whoever runs the app can find why in its log.",
  paused: "Calls like that one are paused for now. Nobody has to reconnect, and trying again will not help.",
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

export function streamPaused({ id, name }: Provider, pause: Pause): VaultError {
  const message = `The call was sent to ${name}, and its reply was cut off by a pause. ${whoCanLift(pause)}`;
  return new VaultError("call_denied", message, { provider: id, denial: "paused" });
}

/** `reason` is the policy's own, or says more of a pause. */
export function denial(core: Core, provider: string, why: Denial, reason?: string): VaultError {
  const because = reason ? ` ${reason.replace(/(?<![.!?])$/, ".")}` : "";
  const message = `${MESSAGES[why]}${because} Nothing was sent to ${providerName(core, provider)}.`;
  return new VaultError("call_denied", message, { provider, denial: why });
}
