// A grant between the provider's consent and its owner's confirmation. The code travels from the browser into the chat,
// the one direction in which someone who forwarded their link cannot supply both ends.

import { randomUUID } from "node:crypto";
import { randomCode, sameSecret } from "../../crypto/tokens.ts";
import { hasCode } from "../../errors.ts";
import { type Owner, ownerOf, TEAM } from "../../owner.ts";
import type { PendingRow, RevocationRow } from "../../store/queued-grants.ts";
import type { Tables } from "../../store/store.ts";
import { DAY, MINUTE } from "../../time.ts";
import type { Core } from "../core.ts";
import type { Connected } from "../notices.ts";
import type { Names } from "../platform.ts";
import { accountHash } from "../records/connections.ts";
import { openIfIntact, sealRow } from "../records/sealing.ts";
import { Tickets } from "../records/tickets.ts";
import { clientFor, requireOffered } from "../registry/providers.ts";
import { revocationOf, revokeSoon } from "../revocation/revoke.ts";
import { activate, type Consent } from "./activate.ts";

interface Pending {
  consent: Consent;
  code: string;
  guestHash: string;
  names: Names;
  expiresAt: number;
}

const LIFE_MS = 10 * MINUTE;
const MAX_ATTEMPTS = 5;
const MAX_CODES_IN_A_TEXT = 10;

export const rememberedBrowsers = new Tickets<true>("browser", { lifeMs: 30 * DAY });
/** Left by a confirmation, for the waiting page to trade for a remembered browser. */
const receipts = new Tickets<{ provider: string }>("receipt", { lifeMs: LIFE_MS });

/** Left by a confirmation too, and never used up, so that going back to the page still says "Connected". */
const confirmations = new Tickets<{ provider: string }>("confirmed", { lifeMs: DAY });

export type Confirmation =
  | { status: "connected"; connected: Connected }
  | { status: "wrong"; triesLeft: number }
  | { status: "nothing_pending" | "not_admin" };

export type PendingView =
  | {
      status: "pending";
      owner: Owner;
      provider: string;
      forTeam: boolean;
      code: string;
      names: Names;
      account?: string;
    }
  | { status: "confirmed" }
  | { status: "gone" };

/** Stores a grant as pending, in place of the person's earlier one at that provider. `alongside` is as for `activate`. */
export async function holdPending(
  core: Core,
  id: string,
  consent: Consent,
  guestHash: string,
  names: Names,
  alongside: (tables: Tables) => Promise<boolean>,
): Promise<boolean> {
  const key = { ...ownerOf(consent.person), provider: consent.provider };
  const earlier = await core.store.pending.list(key);
  const expiresAt = core.now() + LIFE_MS;
  const record = sealRow(core, "pendingGrant", key, {
    consent,
    code: randomCode(),
    guestHash,
    names,
    expiresAt,
  } satisfies Pending);
  const row = { id, ...key, ...record, accountHash: accountHash(key, consent.grant), attempts: 0, expiresAt };
  const add = async (tables: Tables): Promise<boolean> =>
    (await alongside(tables)) && tables.pending.add(row).then(() => true);
  if (!earlier.some((other) => other.id === id) && !(await core.store.atomically(add))) return false;
  for (const other of earlier) if (other.id !== id) await discardPending(core, other, "replaced");
  return true;
}

/** Tries a code against a person's pending grants. Each try is counted before it is compared. */
export async function confirm(core: Core, person: Owner, code: string): Promise<Confirmation> {
  const missed: PendingRow[] = [];
  for (const row of await core.store.pending.list(ownerOf(person))) {
    const pending = openLive(core, row);
    if (!pending || !(await core.store.pending.spendAttempt(person, row.id, MAX_ATTEMPTS))) continue;
    if (sameSecret(code, pending.code)) return accept(core, row, pending);
    missed.push(row);
  }
  if (missed.length === 0) return { status: "nothing_pending" };

  core.audit.record("refused", person, { detail: "wrong_code" });
  const left = (row: PendingRow): number => MAX_ATTEMPTS - row.attempts - 1;
  for (const row of missed) if (left(row) === 0) await discardPending(core, row, "too_many_tries");
  return { status: "wrong", triesLeft: Math.max(...missed.map(left)) };
}

export async function hasPending(core: Core, person: Owner): Promise<boolean> {
  return (await core.store.pending.list(ownerOf(person))).some((row) => openLive(core, row));
}

/** Drops every pending grant, whoever's it is, whose code is in a text that others have read. True if there was one. */
export async function voidCodes(core: Core, text: string): Promise<boolean> {
  const plain = text.normalize("NFKC").replace(/[\p{Cf}*_`\\]/gu, "");
  const found = [/(?<!\d)(\d{6})(?!\d)/g, /(?<!\d)(?=(\d(?:[\s-]{0,3}\d){5})(?!\d))/g].flatMap((shape) =>
    Array.from(plain.matchAll(shape), ([, code = ""]) => code),
  );
  // A list of guesses must not be able to void everyone's.
  const codes = [...new Set(found.map((code) => code.replace(/\D/g, "")))].slice(0, MAX_CODES_IN_A_TEXT);
  let isVoided = false;
  for (const row of codes.length > 0 ? await core.store.pending.list({}) : []) {
    if (codes.includes(openLive(core, row)?.code ?? "") && (await discardPending(core, row, "exposed")))
      isVoided = true;
  }
  return isVoided;
}

async function accept(core: Core, row: PendingRow, { consent, guestHash }: Pending): Promise<Confirmation> {
  const { provider } = await clientFor(core, row);
  requireOffered(provider, row.tenantId);
  if (consent.forTeam && !(await core.platform(consent.person).isAdmin(consent.person))) {
    await discardPending(core, row, "not_admin");
    return { status: "not_admin" };
  }
  const secret = receiptSecret(row.id, guestHash);
  const marks = [receipts, confirmations].map((kind) => kind.row(core, row, { provider: row.provider }, secret));
  const alongside = async ({ pending, tickets }: Tables): Promise<boolean> => {
    if (!(await pending.remove(row.id))) return false;
    for (const mark of marks) await tickets.add(mark);
    return true;
  };
  const id = randomUUID();
  const connect = (): Promise<Connected | undefined> => activate(core, provider, consent, "code", { id, alongside });
  // If only the commit's answer was lost, the code is spent, and the person could not try again themselves.
  const connected = await connect().catch((error) =>
    hasCode(error, "store_unavailable") ? connect() : Promise.reject(error),
  );
  return connected ? { status: "connected", connected } : { status: "nothing_pending" };
}

/** What the browser that consented may see. Any other browser sees `gone`. */
export async function viewPending(core: Core, id: string, guestHash: string): Promise<PendingView> {
  const pending = (await ownPending(core, id, guestHash))?.pending;
  if (!pending) return { status: (await receipts.read(core, receiptSecret(id, guestHash))) ? "confirmed" : "gone" };
  const { consent, code, names } = pending;
  return {
    status: "pending",
    owner: consent.person,
    provider: consent.provider,
    forTeam: consent.forTeam,
    code,
    names,
    account: consent.grant.account?.name,
  };
}

/** Where a browser's grant was confirmed. The first time, it also gets a new token that is tied to the owner. */
export async function rememberBrowser(
  core: Core,
  id: string,
  guestHash: string,
): Promise<{ token?: string; provider: string } | undefined> {
  const secret = receiptSecret(id, guestHash);
  const receipt = await receipts.take(core, secret);
  if (!receipt) return (await confirmations.read(core, secret))?.content;
  // A link from code for the team has no person to whom a browser could belong.
  if (receipt.owner.userId === TEAM) return receipt.content;
  return { token: await rememberedBrowsers.issue(core, receipt.owner, true), ...receipt.content };
}

/** "This is not me". False if there was nothing left to call off. */
export async function disown(core: Core, id: string, guestHash: string): Promise<boolean> {
  const own = await ownPending(core, id, guestHash);
  return own !== undefined && discardPending(core, own.row, "not_me");
}

/** Whoever revokes calls this too: a browser that was talked out of its code would otherwise connect again unasked. */
export async function forgetBrowsers(core: Core, filter: Partial<Owner>, actor: string): Promise<void> {
  const count = await core.store.tickets.removeAll(filter, [rememberedBrowsers.kind, receipts.kind]);
  if (count > 0) {
    core.audit.record(
      "browsers_forgotten",
      { tenantId: filter.tenantId ?? "", userId: filter.userId },
      { actor, count },
    );
  }
}

/** Drops a pending grant and revokes it. False if it was confirmed or dropped first. */
export async function discardPending(core: Core, row: PendingRow, why: string): Promise<boolean> {
  const dropped = await dropPending(core, row, why);
  revokeSoon(core, dropped?.revocation);
  return dropped !== undefined;
}

/** As `discardPending`, but leaves the first attempt at revoking it to the caller. */
export async function dropPending(
  core: Core,
  row: PendingRow,
  why: string,
): Promise<{ revocation?: RevocationRow } | undefined> {
  const grant = openIfIntact<Pending>(core, "pendingGrant", row)?.consent.grant;
  const revocation = grant && revocationOf(core, row, grant);
  const dropped = await core.store.atomically(async ({ pending, revocations }) => {
    if (!(await pending.remove(row.id))) return false;
    if (revocation) await revocations.add(revocation);
    return true;
  });
  if (!dropped) return undefined;
  core.audit.record("connect_failed", row, { detail: why });
  return { revocation };
}

async function ownPending(
  core: Core,
  id: string,
  guestHash: string,
): Promise<{ row: PendingRow; pending: Pending } | undefined> {
  const row = await core.store.pending.byId(id);
  const pending = row && openLive(core, row);
  return row && pending?.guestHash === guestHash ? { row, pending } : undefined;
}

function openLive(core: Core, row: PendingRow): Pending | undefined {
  const pending = openIfIntact<Pending>(core, "pendingGrant", row);
  return pending && pending.expiresAt > core.now() ? pending : undefined;
}

function receiptSecret(id: string, guestHash: string): string {
  return `${id}/${guestHash}`;
}
