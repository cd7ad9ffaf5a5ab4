import { type Grant, missingScopes } from "../../oauth/grant.ts";
import { type Person, TEAM } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import type { Tables } from "../../store/store.ts";
import type { Core } from "../core.ts";
import type { Connected } from "../notices.ts";
import { findConnection, newConnection, unchanged } from "../records/connections.ts";
import { openIfIntact } from "../records/sealing.ts";
import { revocationFor, revokeSoon } from "../revocation/revoke.ts";

/** A grant that a person has consented to, for themselves or for their team. */
export interface Consent {
  person: Person;
  provider: string;
  forTeam: boolean;
  grant: Grant;
}

/** Tells the person, and runs what was waiting. */
export type OnConnected = (connected: Connected) => Promise<void>;

/**
 * Makes a grant its owner's connection, and revokes the one that it replaces. `alongside` joins the transaction, and
 * calls it off by giving false. A call that threw may be repeated with the same `id`.
 */
export async function activate(
  core: Core,
  settings: Provider,
  { grant, ...consent }: Consent,
  proof: string,
  { id, alongside }: { id?: string; alongside?: (tables: Tables) => Promise<boolean> } = {},
): Promise<Connected | undefined> {
  const { person, provider, forTeam } = consent;
  const key = { tenantId: person.tenantId, userId: forTeam ? TEAM : person.userId, provider };
  const row = { ...newConnection(core, key, person.teamId, grant), ...(id && { id }) };
  const withheld = missingScopes(settings, grant, grant.requestedScopes);
  const connected = { ...consent, account: grant.account?.name, withheld };
  for (let calledOff = false; !calledOff; ) {
    const old = await findConnection(core, key);
    const isRepeat = old?.id === row.id;
    const revocation = old && !isRepeat ? revocationFor(core, old) : undefined;
    const done =
      isRepeat ||
      (await core.store.atomically(async (tables) => {
        calledOff = (await alongside?.(tables)) === false;
        if (calledOff || (old && !(await tables.connections.remove(unchanged(old))))) return false;
        if (revocation) await tables.revocations.add(revocation);
        await tables.connections.add(row);
        return true;
      }));
    if (!done) continue;
    core.audit.record("connected", key, { actor: person.userId, detail: proof });
    revokeSoon(core, revocation);
    const former = old && !isRepeat ? openIfIntact<Grant>(core, "connection", old)?.account : undefined;
    return former && grant.account && former.id !== grant.account.id
      ? { ...connected, replaced: former.name }
      : connected;
  }
  return undefined;
}
