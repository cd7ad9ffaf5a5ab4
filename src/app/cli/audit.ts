import { AUDIT_ACTIONS } from "../../core/audit/audit.ts";
import { VaultError } from "../../errors.ts";
import { TEAM } from "../../owner.ts";
import { openStore } from "../../store/store.ts";
import { readDatabaseUrl } from "./config.ts";
import { mentionIfNew } from "./operate.ts";
import { readSettings } from "./reader.ts";
import { durationMs, isoTime, print } from "./terminal.ts";

type AuditFlags = Partial<Record<"tenant" | "user" | "provider" | "action" | "actor" | "since" | "until", string>>;

/** Streams JSON Lines, oldest first. It needs no keys, since the audit holds no secret. */
export async function audit(flags: AuditFlags): Promise<void> {
  const { action, actor, provider } = flags;
  if (action !== undefined && !AUDIT_ACTIONS.some((known) => known === action)) {
    throw new VaultError("invalid_argument", `--action must be one of: ${AUDIT_ACTIONS.join(", ")}.`);
  }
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
    for await (const { id, at, call, ...event } of store.audit.stream(filter)) {
      await print(
        JSON.stringify({ id: Number(id), at: isoTime(at), ...event, call: call ? JSON.parse(call) : undefined }),
      );
    }
  } finally {
    await store.close();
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
