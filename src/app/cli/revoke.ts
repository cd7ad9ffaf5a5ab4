import { forgetBrowsers } from "../../core/consent/pending.ts";
import type { Core } from "../../core/core.ts";
import { disconnectAll } from "../../core/lifecycle/disconnect.ts";
import { declared } from "../../core/registry/providers.ts";
import { forceRevocations } from "../../core/revocation/force.ts";
import { revokeDue } from "../../core/revocation/revoke.ts";
import { VaultError } from "../../errors.ts";
import { counted } from "../../platforms/slack/views/blocks.ts";
import { actsAsApp } from "../../providers/provider.ts";
import type { Scope } from "../../store/connections.ts";
import { type AimFlags, readAim } from "./aim.ts";
import { operate } from "./operate.ts";
import { confirm, type JsonFlag, progressBar, report } from "./terminal.ts";
import { watchUnrevoked } from "./unrevoked.ts";

/** The breach switch. All use stops first; the providers are told afterwards, from rows that outlive this process. */
export async function revoke(
  flags: JsonFlag & AimFlags & { provider?: string; all?: boolean; yes?: boolean },
): Promise<void> {
  const aims = [flags.provider, flags.tenant, flags.user].filter((aim) => aim !== undefined);
  if (Boolean(flags.all) === aims.length > 0 || aims.includes("")) {
    throw new VaultError(
      "invalid_argument",
      "Say what to revoke: --provider ID, --tenant ID, --user ID, several of those, or --all.",
    );
  }
  const { scope, count } = await operate({ providers: true, onlyLooks: true }, async (core) => {
    const scope = { ...(await readAim(core.store, flags)), provider: flags.provider?.toLowerCase() };
    if (scope.userId && !scope.tenantId) scope.tenantId = await onlyTenantOf(core, scope.userId);
    const count = await core.store.connections.count(scope);
    if (count === 0 && (await core.store.mentions.revocations(scope, "", 1)).length === 0) await checkAim(core, scope);
    return { scope, count };
  });
  await confirm(`This ends ${counted(count, "connection")}, at the providers too. It cannot be undone.`, flags.yes);

  const unrevoked = watchUnrevoked();
  await operate({ providers: true, onEvent: unrevoked.note }, async (core) => {
    const { revocations, tickets } = core.store;
    await (scope.provider ? forgetBrowsers(core, scope, "cli") : tickets.cancelAll(scope));
    const ended = await disconnectAll(core, scope, { actor: "cli", detail: "breach", force: true });
    core.audit.record("admin_revoke", { ...scope, tenantId: scope.tenantId ?? "" }, { actor: "cli", count: ended });

    await forceRevocations(core, scope);
    // Each is tried once: a failure moves it past this moment. What an earlier run left is brought forward.
    const startedAt = core.now();
    await revocations.reschedule(scope, startedAt);
    const total = await revocations.count(scope);
    const progress = progressBar("Revoking");
    let tried = 0;
    for (const provider of scope.provider ? [scope.provider] : core.clients.keys()) {
      for (let batch = 1; batch > 0 && !core.work.stopping; ) {
        batch = await revokeDue(core, { provider }, 100, startedAt);
        tried += batch;
        if (batch > 0) progress(Math.min(tried, total), total);
      }
    }
    await core.work.idle();
    const pending = await revocations.count(scope);
    await report(
      flags,
      { ended, pending },
      `Ended ${counted(ended, "connection")}. ${counted(pending, "revocation")} still pending.`,
    );
    unrevoked.warn(core);
    for (const [id, { provider }] of core.clients) {
      if (!actsAsApp(provider.oauth) || (scope.provider ?? id) !== id) continue;
      process.stderr.write(
        `${provider.name} gives the app a new token at its next call. Change its client secret or key to stop that.\n`,
      );
    }
    if (pending === 0) return;
    const message =
      "Some grants are out of use but not yet revoked. Run this again with their providers' settings, or leave it to `serve`.";
    throw new VaultError("provider_unavailable", message);
  });
}

/** With nothing to end, the command may have been aimed wrongly, and must not pass for a success. */
async function checkAim(core: Core, { tenantId, userId, provider }: Scope): Promise<void> {
  if (provider) declared(core, provider);
  if (userId && !(await core.store.mentions.exist({ tenantId, userId }))) {
    throw new VaultError(
      "invalid_argument",
      "This database knows no such person in that tenant, so nothing was revoked.",
    );
  }
  if ((await core.store.audit.latest({ tenantId }, 1)).length > 0) return;
  const message = tenantId
    ? "This database knows no such tenant, so nothing was revoked. In a Grid org the tenant is the org's ID (E…)."
    : "This database has never been used, so nothing was revoked. Check DATABASE_URL, and the folder that you are in.";
  throw new VaultError("invalid_argument", message);
}

/** The same ID in two tenants may be two people. */
async function onlyTenantOf(core: Core, userId: string): Promise<string> {
  const [tenantId, other] = await core.store.mentions.tenantsOf(userId);
  if (tenantId && !other) return tenantId;
  const found = tenantId ? "That ID has grants in more than one tenant" : "That ID has no grant in any tenant";
  throw new VaultError("invalid_argument", `${found}, so nothing was revoked. Check it, and add --tenant ID.`);
}
