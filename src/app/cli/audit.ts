import { setTimeout as sleep } from "node:timers/promises";
import { AUDIT_ACTIONS } from "../../core/audit/audit.ts";
import { hasCode, VaultError } from "../../errors.ts";
import { TEAM } from "../../owner.ts";
import type { AuditFilter } from "../../store/audit.ts";
import { openStore, type Store } from "../../store/store.ts";
import { SECOND } from "../../time.ts";
import { readDatabaseUrl } from "./config.ts";
import { mentionIfNew } from "./operate.ts";
import { readSettings } from "./reader.ts";
import { durationMs, isoTime, print } from "./terminal.ts";

type AuditFlags = Partial<
  Record<"tenant" | "user" | "provider" | "action" | "actor" | "since" | "until" | "after", string>
> & { follow?: boolean };

const LOOK_EVERY_MS = SECOND / 2;

/** Streams JSON Lines, oldest first. It needs no keys, since the audit holds no secret. */
export async function audit(flags: AuditFlags): Promise<void> {
  const { action, actor, provider } = flags;
  if (action !== undefined && !AUDIT_ACTIONS.some((known) => known === action)) {
    throw new VaultError("invalid_argument", `--action must be one of: ${AUDIT_ACTIONS.join(", ")}.`);
  }
  if (!/^\d{1,18}$/.test(flags.after ?? "0")) {
    throw new VaultError("invalid_argument", "--after takes the id of the last event that you have, or 0.");
  }
  if (flags.follow && flags.until) throw new VaultError("invalid_argument", "Give --follow or --until, not both.");
  const userId = flags.user === "team" ? TEAM : flags.user;
  const filter = {
    tenantId: flags.tenant,
    userId,
    provider,
    action,
    actor,
    since: timeOf("--since", flags.since),
    until: timeOf("--until", flags.until),
  };
  const databaseUrl = await readSettings(readDatabaseUrl);
  mentionIfNew(databaseUrl);
  const store = await openStore(databaseUrl, { onlyLooks: true });
  try {
    await printEvents(store, filter, BigInt(flags.after ?? 0), flags.follow);
  } finally {
    await store.close();
  }
}

/** With `follows` it never ends, and outlasts a database that is away. */
async function printEvents(store: Store, filter: AuditFilter, afterId: bigint, follows = false): Promise<void> {
  let lastWarning: string | undefined;
  const warn = (text: string): void => {
    if (text !== lastWarning) process.stderr.write(`${text}\n`);
    lastWarning = text;
  };
  const onWait = (waitedMs: number): void => {
    if (waitedMs > 2 * SECOND) warn("Waiting for an open transaction, which may hold an earlier event.");
  };
  for (let after = afterId; ; await sleep(LOOK_EVERY_MS)) {
    try {
      const newest = await store.audit.settledId(onWait);
      for await (const { id, at, call, ...event } of store.audit.stream(filter, after, newest)) {
        await print(
          JSON.stringify({ id: Number(id), at: isoTime(at), ...event, call: call ? JSON.parse(call) : undefined }),
        );
        after = id;
      }
      if (newest < afterId) warn(`The newest event here is ${newest}. Is --after from another database?`);
      else lastWarning = undefined;
      if (newest > after) after = newest;
    } catch (error) {
      if (!follows || !hasCode(error, "store_unavailable")) throw error;
      warn(error.message);
    }
    if (!follows) return;
  }
}

function timeOf(flag: string, text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  const ago = durationMs(text);
  // Only forms that mean the same everywhere: a time needs its zone, and a bare date is midnight UTC.
  const time = ago
    ? Date.now() - ago
    : /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/.test(text)
      ? Date.parse(text)
      : Number.NaN;
  if (Number.isFinite(time)) return time;
  throw new VaultError(
    "invalid_argument",
    `${flag} must be like 2026-01-31, 2026-01-31T09:00Z, or a time ago such as 12h or 7d.`,
  );
}
