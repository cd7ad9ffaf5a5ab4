// An admin's commands for seeing and stopping calls. The caller has checked their rights.

import type { PauseFilter } from "../../../core/pauses.ts";
import { offeredTo } from "../../../core/registry/providers.ts";
import { chooseProvider } from "../../../core/requests/commands.ts";
import { VaultError } from "../../../errors.ts";
import { type Person, TEAM } from "../../../owner.ts";
import type { SlackRequest } from "../request.ts";
import { auditMessage } from "../views/audit.ts";
import { say } from "../views/blocks.ts";
import { pauseBlocks, pausedCalls } from "../views/pause.ts";
import { redrawIfOpen, refreshHome } from "./home.ts";

/** Twice what is shown, since a write has two. */
const EVENTS = 40;

export async function showAudit(request: SlackRequest, admin: Person, words: string[]): Promise<void> {
  const { audit, store } = request.slack.core;
  const { userId: person, writesOnly, ...filter } = await filterOf(request, admin, words);
  await audit.flush();
  await request.show("Audit log", auditMessage(await store.audit.latest({ ...filter, person, writesOnly }, EVENTS)));
}

export async function pause(request: SlackRequest, admin: Person, words: string[]): Promise<void> {
  const { slack } = request;
  const filter = await filterOf(request, admin, words);
  await slack.core.pauses.add(filter, "admin", admin.userId);
  await tell(request, admin, filter, "Paused. Connections are kept, so nobody has to reconnect.");
}

export async function unpause(request: SlackRequest, admin: Person, words: string[]): Promise<void> {
  const filter = await filterOf(request, admin, words);
  const isLifted = await request.slack.core.pauses.lift(filter, "admin", admin.userId);
  await tell(
    request,
    admin,
    filter,
    `${pausedCalls(filter)}: ${isLifted ? "that pause is lifted" : "no admin has made just that pause"}.`,
  );
}

async function tell(request: SlackRequest, admin: Person, { userId }: PauseFilter, result: string): Promise<void> {
  const { slack, source } = request;
  const pauses = await slack.core.pauses.list({ tenantId: admin.tenantId });
  if (source.viewType !== "home") await request.reply(say(result, ...pauseBlocks(pauses)));
  await refreshHome(slack, admin);
  await redrawIfOpen(slack, { tenantId: admin.tenantId, userId }, admin.userId);
}

/** Reads `writes`, a provider and a person, in any order. A word that is none of these never means everyone. */
async function filterOf({ slack }: SlackRequest, { tenantId }: Person, words: string[]): Promise<PauseFilter> {
  const providers = await offeredTo(slack.core, tenantId);
  const read = (word: string): PauseFilter => {
    if (/^(--)?writes$/i.test(word)) return { writesOnly: true };
    const isProvider = providers.some(({ id }) => id === word.toLowerCase());
    const isPerson = !isProvider && (/^(<?@|[UW][A-Z0-9]{2,}$)/.test(word) || word.toLowerCase() === "team");
    return isPerson ? { userId: chooseOwner(word) } : { provider: chooseProvider(providers, word).id };
  };
  const filter: PauseFilter = Object.assign({}, ...words.map(read));
  if (Object.keys(filter).length === words.length) return { ...filter, tenantId };
  throw new VaultError("invalid_argument", "Name at most one provider and one person. Nothing was done.");
}

/** The owner that a word names. A word that names nobody is an error, and never means everyone. */
export function chooseOwner(word: string): string {
  if (word.toLowerCase() === "team") return TEAM;
  const id = /^<@([A-Z0-9]+)(?:\|[^>]*)?>$/.exec(word)?.[1] ?? /^[UW][A-Z0-9]{2,}$/.exec(word)?.[0];
  if (id) return id;
  throw new VaultError(
    "invalid_argument",
    "I could not tell who that is, so nothing was done. Pick the person from Slack's @ list, or give their member ID.",
  );
}
