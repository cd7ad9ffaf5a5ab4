import type { Core } from "../../core/core.ts";
import type { Pause, PauseFilter } from "../../core/pauses.ts";
import { VaultError } from "../../errors.ts";
import { TEAM } from "../../owner.ts";
import { type AimFlags, readAim } from "./aim.ts";
import { operate } from "./operate.ts";
import { isoTime, type JsonFlag, report, table } from "./terminal.ts";

type PauseFlags = AimFlags & JsonFlag & { provider?: string; writes?: boolean };

export function pause(flags: PauseFlags): Promise<void> {
  return operate({}, async (core) => {
    const filter = await filterOf(core, flags);
    await core.pauses.add(filter, "operator", "cli");
    const { tenantId, userId, provider } = filter;
    const connections = await core.store.connections.count({ tenantId, userId, provider });
    const covered = connections > 0 ? `Connections covered: ${connections}.` : "No connection matches: check the IDs.";
    await reportPauses(core, flags, { connections }, `Paused, on every instance. ${covered}`);
  });
}

export function unpause(flags: PauseFlags): Promise<void> {
  return operate({}, async (core) => {
    const lifted = await core.pauses.lift(await filterOf(core, flags), "operator", "cli");
    await reportPauses(
      core,
      flags,
      { lifted },
      lifted ? "Lifted." : "No pause has just those flags, so none was lifted.",
    );
  });
}

/** When and by whom it was made, and the command that lifts it. */
export function describePause({ tenantId, userId, provider, writesOnly, by, at }: Pause): string {
  const flags = Object.entries({ tenant: tenantId, user: userId === TEAM ? "team" : userId, provider })
    .flatMap(([name, id]) =>
      id ? ` --${name} ${/^[\w:./-]+$/.test(id) ? id : `'${id.replaceAll("'", "'\\''")}'`}` : [],
    )
    .join("");
  const since =
    at > 0 ? `since ${isoTime(at)}, by ${by === "admin" ? "an admin" : "the operator"}` : "as their record is damaged";
  return `${writesOnly ? "Writes" : "Calls"} are paused ${since}. To lift that: bolt-vault unpause${flags}${writesOnly ? " --writes" : ""}`;
}

async function filterOf(core: Core, flags: PauseFlags): Promise<PauseFilter> {
  const provider = flags.provider?.toLowerCase();
  if (provider !== undefined && !/^[a-z]\w{0,31}$/.test(provider)) {
    throw new VaultError("invalid_argument", "--provider takes one provider's ID, such as github.");
  }
  return { ...(await readAim(core.store, flags)), provider, writesOnly: flags.writes };
}

async function reportPauses(core: Core, flags: JsonFlag, result: object, opening: string): Promise<void> {
  const pauses = await core.pauses.list();
  const standing = pauses.length > 0 ? table(pauses.map((one) => [describePause(one)])) : "Nothing is paused.";
  const data = { ...result, pauses: pauses.map((one) => ({ ...one, at: isoTime(one.at) })) };
  await report(flags, data, `${opening}\n${standing}`);
}
