import type { Logger } from "../../log.ts";
import type { Failure } from "../../oauth/refusal.ts";
import type { ConnectionKey } from "../../owner.ts";
import { HOUR } from "../../time.ts";
import type { Audit } from "./audit.ts";
import type { Metrics } from "./metrics.ts";

interface Reporter {
  audit: Audit;
  metrics: Metrics;
  now(): number;
}

/** When each refusal was last recorded, by tenant, provider and code. */
const recorded = new WeakMap<Reporter, Map<string, number>>();

/** Tells the operator of a provider's failure, in the audit, the log and the metrics. `otherwise` is for an outage. */
export function recordFailure(
  core: Reporter,
  key: ConnectionKey,
  { kind, code, advice, isRepeat }: Pick<Failure, "kind" | "code" | "advice"> & { isRepeat?: boolean },
  otherwise: "refresh_failed" | "connect_failed",
  log?: Logger,
): void {
  const action = kind === "operator" ? "operator_fault" : kind === "unclassified" ? "provider_refused" : otherwise;
  if (action === otherwise || isWorthRecording(core, key, code, isRepeat)) {
    core.audit.record(action, key, { detail: code, log });
    if (advice) log?.warn({ provider: key.provider }, advice);
  }
  // An installation's provider names its workspace, and no label may.
  if (action !== otherwise) core.metrics.countRefusal(key.provider.replace(/:.*/, ""), code);
}

/** A grant's first refusal always is. Repeats are once an hour for a tenant, which keeps it on the admins' Home. */
function isWorthRecording(
  core: Reporter,
  { tenantId, provider }: ConnectionKey,
  code: string,
  isRepeat = false,
): boolean {
  const times = recorded.get(core) ?? new Map<string, number>();
  const key = JSON.stringify([tenantId, provider, code]);
  if (isRepeat && core.now() < (times.get(key) ?? 0) + HOUR) return false;
  recorded.set(core, times.set(key, core.now()));
  return true;
}
