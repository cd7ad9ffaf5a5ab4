import { createApiKey, listApiKeys, revokeApiKey } from "../../core/access/api-keys.ts";
import { VaultError } from "../../errors.ts";
import { ID_RULE, isId, isSlackTenant } from "../../owner.ts";
import { isProviderId } from "../../providers/provider.ts";
import { operate } from "./operate.ts";
import { durationMs, isoTime, type JsonFlag, report, table } from "./terminal.ts";

interface CreateFlags extends JsonFlag {
  name: string;
  tenant: string;
  provider: string[];
  user?: string;
  teamAccount?: boolean;
  readOnly?: boolean;
  expires?: string;
}

export async function create(flags: CreateFlags): Promise<void> {
  const invalid = (message: string): VaultError => new VaultError("invalid_argument", message);
  const lifeMs = flags.expires === undefined ? undefined : durationMs(flags.expires);
  if (flags.expires !== undefined && !lifeMs) throw invalid("--expires must be like 90d, 12h or 30m.");
  if (!/^\P{Cc}{1,80}$/u.test(flags.name)) throw invalid("--name must be one line of at most 80 characters.");
  if (!isId(flags.tenant) || !isId(flags.user ?? "anyone"))
    throw invalid(`An ID after --tenant or --user is ${ID_RULE}.`);
  // A workspace's name in place of its ID would give a key that never finds anyone.
  if (isSlackTenant(flags.tenant) && !/^[TE][A-Z0-9]+$/.test(flags.tenant)) {
    throw invalid(
      "--tenant must be a workspace ID (T…), or in a Grid org the org's ID (E…). Another platform's has a colon, as in gchat:C01.",
    );
  }
  if (isSlackTenant(flags.tenant) && flags.user !== undefined && !/^[UW][A-Z0-9]+$/.test(flags.user)) {
    throw invalid("--user must be a Slack member ID (U… or W…).");
  }
  if (flags.provider.length === 0 || !flags.provider.every(isProviderId)) {
    throw invalid("--provider must name a provider by its ID, such as salesforce.");
  }

  await operate({ providers: "named" }, async (core, named) => {
    const unnamed = flags.provider.filter((id) => !named.includes(id));
    if (unnamed.length > 0 && named.length > 0) {
      throw new VaultError(
        "unknown_provider",
        `That provider is not set up here. Those that are: ${named.join(", ")}. If your code defines it, put its ID in CUSTOM_PROVIDERS for this one command. It needs no other setting.`,
      );
    }
    if (unnamed.length > 0) {
      process.stderr.write(`The settings name no provider, so your code must define ${unnamed.join(" and ")}.\n`);
    }
    const created = await createApiKey(core, {
      name: flags.name,
      tenantId: flags.tenant,
      userId: flags.user,
      providers: flags.provider,
      teamAccount: flags.teamAccount ?? false,
      readOnly: flags.readOnly ?? false,
      expiresAt: lifeMs && core.now() + lifeMs,
    });
    await report(
      flags,
      created,
      `${created.key}\n\nThis is key ${created.id}. Store it now: it cannot be shown again.`,
    );
  });
}

export function list(flags: JsonFlag & { tenant?: string }): Promise<void> {
  return operate({ onlyLooks: true }, async (core) => {
    const keys = (await listApiKeys(core, flags.tenant)).map(({ row, key }) => ({
      id: row.id,
      name: key?.name ?? "",
      state: !key
        ? "unreadable"
        : row.suspendedAt
          ? "suspended"
          : (key.expiresAt ?? Number.POSITIVE_INFINITY) <= core.now()
            ? "expired"
            : "active",
      tenantId: row.tenantId,
      userId: key?.userId ?? null,
      teamAccount: key?.teamAccount ?? false,
      providers: key?.providers ?? [],
      readOnly: key?.readOnly ?? false,
      createdAt: isoTime(row.createdAt),
      expiresAt: isoTime(key?.expiresAt),
      lastUsedAt: isoTime(row.lastUsedAt),
    }));
    const rows = keys.map((key) => [
      key.id,
      key.name,
      key.state,
      key.tenantId,
      [key.userId, key.teamAccount && "team"].filter(Boolean).join(", ") || "any person",
      key.providers.join(",") + (key.readOnly ? " (read-only)" : ""),
      key.expiresAt ?? "never",
      key.lastUsedAt ?? "never",
    ]);
    const text = table([["ID", "NAME", "STATE", "TENANT", "ACTS AS", "PROVIDERS", "EXPIRES", "LAST USED"], ...rows]);
    await report(flags, keys, keys.length > 0 ? text : "There are no API keys.");
  });
}

export function revoke(id: string, flags: JsonFlag): Promise<void> {
  return operate({}, async (core) => {
    if (!(await revokeApiKey(core, id))) {
      throw new VaultError("invalid_argument", "No key has that ID. `bolt-vault api-key list` shows the IDs.");
    }
    await report(flags, { id, revoked: true }, `Key ${id} is revoked, on every instance.`);
  });
}
