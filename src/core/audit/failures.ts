import type { Logger } from "../../log.ts";
import type { Failure } from "../../oauth/refusal.ts";
import { BOT, type ConnectionKey } from "../../owner.ts";
import type { Core } from "../core.ts";

/** Tells the operator of a provider's failure, in the audit, the log and the metrics. `otherwise` is for an outage. */
export function recordFailure(
  core: Core,
  key: ConnectionKey,
  { kind, code }: Pick<Failure, "kind" | "code">,
  otherwise: "refresh_failed" | "connect_failed",
  log?: Logger,
): void {
  const action = kind === "operator" ? "operator_fault" : kind === "unclassified" ? "provider_refused" : otherwise;
  core.audit.record(action, key, { detail: code, log });
  // An installation's provider names its workspace, and no label may.
  if (action !== otherwise) core.metrics.countRefusal(key.userId === BOT ? "slack" : key.provider, code);
}
