import { VaultError } from "../../errors.ts";
import { erase as eraseAll } from "../../ops/erase.ts";
import { counted } from "../../platforms/slack/views/blocks.ts";
import { type AimFlags, readAim } from "./aim.ts";
import { operate } from "./operate.ts";
import { confirm, type JsonFlag, progressBar, report } from "./terminal.ts";
import { watchUnrevoked } from "./unrevoked.ts";

export function erase(flags: JsonFlag & AimFlags & { yes?: boolean }): Promise<void> {
  const unrevoked = watchUnrevoked();
  return operate({ providers: true, onEvent: unrevoked.note }, async (core) => {
    const { tenantId, userId } = await readAim(core.store, flags);
    // A mistyped ID must not pass for an erasure.
    if (!tenantId || !(await core.store.mentions.exist({ tenantId, userId }))) {
      throw new VaultError(
        "invalid_argument",
        "Nothing in this database names them, so nothing was erased. If they were not erased before, check the IDs and DATABASE_URL. In a Grid org the tenant is the org's ID (E…).",
      );
    }
    const filter = { tenantId, userId };
    const whom = userId ? `${userId} in ${tenantId}` : `all of ${tenantId}, its Slack installation included`;
    const connections = counted(await core.store.connections.count(filter), "connection");
    await confirm(
      `This erases ${whom}: ${connections}, at the providers too, and the audit. It cannot be undone.`,
      flags.yes,
    );

    const result = await eraseAll(core, filter, progressBar("Revoking"));
    if (!result) throw new VaultError("invalid_argument", "Stopped before the end. Run this again to finish.");
    const lines = [
      `Ended ${counted(result.ended, "connection")}, and deleted ${counted(result.events, "audit event")}.`,
      ...(result.shared > 0
        ? [`${counted(result.shared, "grant")} will be revoked once no other connection shares the account.`]
        : []),
      ...(userId ? [] : ["Remove the app from their Slack too: only that revokes its bot token."]),
      "Backups and logs from before now still name them.",
    ];
    await report(flags, result, lines.join("\n"));
    unrevoked.warn(core);
    if (result.pending === 0) return;
    throw new VaultError(
      "provider_unavailable",
      `They are erased, but their providers have yet to revoke ${counted(result.pending, "grant")}. Those are kept sealed and nameless, and the running app goes on trying.`,
    );
  });
}
