import { providerName } from "../../core/registry/providers.ts";
import { VaultError } from "../../errors.ts";
import { erase as eraseAll, wasJustErased } from "../../ops/erase.ts";
import { counted } from "../../platforms/slack/views/blocks.ts";
import { type AimFlags, readAim } from "./aim.ts";
import { operate } from "./operate.ts";
import { confirm, type JsonFlag, progressBar, report } from "./terminal.ts";
import { watchUnrevoked } from "./unrevoked.ts";

export async function erase(flags: JsonFlag & AimFlags & { yes?: boolean }): Promise<void> {
  const { filter, count } = await operate({ providers: true, onlyLooks: true }, async (core) => {
    const { tenantId = "", userId } = await readAim(core.store, flags);
    const filter = { tenantId, userId };
    // A mistyped ID must not pass for an erasure.
    if (!(await core.store.mentions.exist(filter)) && !(await wasJustErased(core, filter))) {
      throw new VaultError(
        "invalid_argument",
        "Nothing in this database names them, so nothing was erased. If they were not erased before, check the IDs and DATABASE_URL. In a Grid org the tenant is the org's ID (E…).",
      );
    }
    return { filter, count: await core.store.connections.count(filter) };
  });
  const { tenantId, userId } = filter;
  const whom = userId ? `${userId} in ${tenantId}` : `all of ${tenantId}, its Slack installation included`;
  await confirm(
    `This erases ${whom}: ${counted(count, "connection")}, at the providers too, and the audit. It cannot be undone.`,
    flags.yes,
  );

  const unrevoked = watchUnrevoked();
  await operate({ providers: true, onEvent: unrevoked.note }, async (core) => {
    const erasure = await eraseAll(core, filter, progressBar("Revoking"));
    if (!erasure) throw new VaultError("invalid_argument", "Stopped before the end. Run this again to finish.");
    const { pendingAt, isScrubbed, ...result } = erasure;
    const lines = [
      `Ended ${counted(result.ended, "connection")}, and deleted ${counted(result.events, "audit event")}.`,
      ...(result.shared > 0
        ? [`${counted(result.shared, "grant")} will be revoked once no other connection shares the account.`]
        : []),
      ...(userId ? [] : ["Remove the app from their Slack too: only that revokes its bot token."]),
      ...(isScrubbed === undefined ? ["PostgreSQL keeps deleted rows in its files until it reuses their space."] : []),
      "Backups and logs from before now still name them.",
    ];
    await report(flags, result, lines.join("\n"));
    unrevoked.warn(core);
    const grants = [...pendingAt].map(([id, count]) => `${counted(count, "grant")} at ${providerName(core, id)}`);
    const unfinished = [
      result.pending > 0 &&
        `their providers have yet to revoke ${grants.join(", ")}. Those are kept sealed and nameless, and the running app goes on trying.`,
      isScrubbed === false &&
        "the deleted rows can still be read from SQLite's files. Let any backup finish, see that the disk has room for two more copies of the file, and run this again within two hours.",
    ].filter(Boolean);
    if (unfinished.length === 0) return;
    const code = result.pending > 0 ? "provider_unavailable" : "store_unavailable";
    throw new VaultError(code, `They are erased, but ${unfinished.join(" Also, ")}`);
  });
}
