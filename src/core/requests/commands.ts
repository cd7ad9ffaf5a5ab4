// What a person can ask of the vault itself, and reading the words in which they ask.

import { VaultError } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { ownerOf, type Person } from "../../owner.ts";
import type { Provider } from "../../providers/provider.ts";
import { needOf } from "../access/needs.ts";
import { connectable, withLeftovers } from "../access/status.ts";
import { disconnectedText } from "../consent/wording.ts";
import type { Core } from "../core.ts";
import { disconnect } from "../lifecycle/disconnect.ts";
import type { ConnectNotice } from "../notices.ts";
import { providerName } from "../registry/providers.ts";
import { connectNotice } from "./prompt.ts";
import { withdraw } from "./withdraw.ts";

/** Splits at spaces, keeping `<@U1|Ada Lindqvist>` whole, and drops the quotes that keyboards and pasting add. */
export function wordsOf(text: string): string[] {
  const bare = text.normalize("NFKC").replace(/[\p{Cf}"'`*‘’“”]/gu, "");
  return bare.match(/<[^<>]*>|\S+/g) ?? [];
}

/** The provider that a word names. With no word, the only one there is. Throws `invalid_argument` with the choices. */
export function chooseProvider(providers: Provider[], word: string | undefined): Provider {
  const typed = word?.toLowerCase();
  const found =
    typed === undefined && providers.length === 1
      ? providers[0]
      : providers.find(({ id, name }) => [id, name.toLowerCase()].includes(typed ?? ""));
  if (found) return found;
  const choices = providers.map(({ id }) => id).join(", ");
  throw new VaultError(
    "invalid_argument",
    choices ? `Name one of these providers: ${choices}.` : "No provider is set up for that.",
  );
}

/** Six digits, however they were spaced. */
export function codeIn(text: string): string | undefined {
  return /^\d{6}$/.exec(wordsOf(text).join("").replaceAll("-", ""))?.[0];
}

/** A link for the provider that is named, or else for each. */
export async function offerToConnect(
  core: Core,
  person: Person,
  named?: string,
  channelId?: string,
): Promise<ConnectNotice> {
  const all = await connectable(core, person.tenantId);
  const chosen = named === undefined && all.length > 1 ? all.slice(0, 20) : [chooseProvider(all, named)];
  const needs = chosen.map(({ id }) => needOf(id));
  return connectNotice(core, person, needs, "asked", channelId);
}

/** A link for the team's account. Check first that they are an admin. */
export async function offerToShare(
  core: Core,
  admin: Person,
  named: string | undefined,
  log: Logger,
): Promise<ConnectNotice> {
  const provider = chooseProvider(await connectable(core, admin.tenantId), named).id;
  core.audit.record("admin_share", { tenantId: admin.tenantId, provider }, { actor: admin.userId, log });
  return connectNotice(core, admin, [needOf(provider, { team: true })], "share");
}

/** Gives what to tell them. */
export async function disconnectNamed(core: Core, person: Person, named?: string): Promise<string> {
  const choices = await withLeftovers(core, ownerOf(person), await connectable(core, person.tenantId));
  const provider = chooseProvider(choices, named).id;
  const status = await disconnect(core, { ...person, provider }, { actor: person.userId });
  return disconnectedText(providerName(core, provider), status);
}

/** Not now, for the request that a prompt named. Gives what to tell them. */
export async function declineToConnect(
  core: Core,
  person: Person,
  request: string,
): Promise<{ isWithdrawn: boolean; text: string }> {
  const isWithdrawn = await withdraw(core, person, ({ subject }) => subject === request);
  const text = isWithdrawn ? "All right. I will not carry on with that request." : "That request is no longer waiting.";
  return { isWithdrawn, text };
}
