// Gathering what a person, or an admin, is shown of the connections.

import { setTimeout as sleep } from "node:timers/promises";
import { isOpenTo } from "../../../core/access/access.ts";
import { statusesOf } from "../../../core/access/status.ts";
import { rememberedBrowsers } from "../../../core/consent/pending.ts";
import { Tickets } from "../../../core/records/tickets.ts";
import { troubleOf } from "../../../core/refresh/connection-state.ts";
import { offeredTo, providerName } from "../../../core/registry/providers.ts";
import { outstandingFor } from "../../../core/requests/outstanding.ts";
import { type Person, TEAM } from "../../../owner.ts";
import { actsAsApp, type Provider } from "../../../providers/provider.ts";
import { DAY } from "../../../time.ts";
import { hasOneBot, type SlackContext } from "../context.ts";
import { botFor } from "../install/bots.ts";
import { currentRole } from "../people.ts";
import { type Message, respond } from "../reply.ts";
import { type Overview, overviewBlocks } from "../views/admin.ts";
import { ownWritesBlocks } from "../views/audit.ts";
import { outstandingBlocks } from "../views/outstanding.ts";
import { homeView, statusMessage } from "../views/status.ts";

const PAGE_SIZE = 10;
/** `views.publish` allows about a hundred calls a minute. */
const REDRAW_GAP_MS = 750;
const MAX_REDRAWN = 200;

/** Slack tells when the tab is opened and never when it is closed, so it counts as open for a day. */
const openHomes = new Tickets<{ teamId: string }>("home", { lifeMs: DAY });

/** The providers that a tenant may use through Slack. */
export async function openTo(slack: SlackContext, tenantId: string): Promise<Provider[]> {
  const caller = { tenantId, isVouchedFor: hasOneBot(slack) };
  return (await offeredTo(slack.core, tenantId)).filter((provider) => isOpenTo(provider, caller));
}

export async function overviewOf(slack: SlackContext, tenantId: string, page: number): Promise<Overview> {
  const { core } = slack;
  const { connections, revocations, audit } = core.store;
  await core.audit.settled();
  const counts = await connections.countByState({ tenantId });
  const teams = await connections.list({ tenantId, userId: TEAM });
  const behind = await connections.mustReconnect(tenantId, page * PAGE_SIZE, PAGE_SIZE + 1);
  const providers: Overview["providers"] = [];
  for (const provider of await openTo(slack, tenantId)) {
    const { id } = provider;
    const team = teams.find((row) => row.provider === id);
    const faults: Overview["providers"][number]["faults"] = [];
    for (const kind of ["operator_fault", "provider_refused"] as const) {
      const [latest] = await audit.latest({ tenantId, provider: id, action: kind, since: core.now() - DAY }, 1);
      if (latest) faults.push({ kind, code: latest.detail ?? "", at: latest.at });
    }
    providers.push({
      provider: id,
      service: provider.name,
      counts: Object.fromEntries(
        counts.filter((count) => count.provider === id).map(({ state, count }) => [state, count]),
      ),
      team: actsAsApp(provider.oauth) ? "own_credentials" : !team ? "none" : troubleOf(team) ? "broken" : "working",
      faults,
    });
  }
  return {
    providers,
    pauses: await core.pauses.list({ tenantId }),
    pendingRevocations: await revocations.count({ tenantId }),
    mustReconnect: behind
      .slice(0, PAGE_SIZE)
      .map(({ userId, provider }) => ({ userId, service: providerName(core, provider) })),
    page,
    hasMore: behind.length > PAGE_SIZE,
  };
}

/** Draws a person's Home tab, if the vault has it. Never rejects: a stale tab is no reason to fail what changed it. */
export async function refreshHome(slack: SlackContext, person: Person, page = 0): Promise<void> {
  const { core } = slack;
  if (!slack.home) return;
  await core.work.attempt("drawing the Home tab", async () => {
    const isAdmin = (await currentRole(slack, person).catch(() => undefined)) === "tenant";
    const admin = isAdmin ? overviewBlocks(await overviewOf(slack, person.tenantId, page), true) : [];
    const browsers = (await rememberedBrowsers.list(core, person)).length;
    const view = homeView(
      await statusesOf(core, person),
      outstandingBlocks(await outstandingFor(core, person)),
      browsers,
      admin,
    );
    await (await botFor(slack, person)).views.publish({ user_id: person.userId, view });
  });
}

export async function openHome(slack: SlackContext, person: Person): Promise<void> {
  const { core } = slack;
  await core.work.attempt("noting an open Home tab", () =>
    openHomes.put(core, person, { teamId: person.teamId }, JSON.stringify([person.tenantId, person.userId])),
  );
  await refreshHome(slack, person);
}

/** After a change that was made elsewhere. Without `userId` it is the whole tenant's, latest first. Never rejects. */
export function redrawIfOpen(
  slack: SlackContext,
  whose: { tenantId: string; userId?: string },
  except?: string,
): Promise<void> {
  const { core } = slack;
  return core.work.attempt("drawing Home tabs", async () => {
    const open = slack.home ? (await openHomes.list(core, whose)).filter(({ owner }) => owner.userId !== except) : [];
    for (const [index, { owner, content }] of open.slice(-MAX_REDRAWN).reverse().entries()) {
      if (index > 0) await sleep(REDRAW_GAP_MS);
      if (core.work.stopping) return;
      await refreshHome(slack, { ...owner, ...content });
    }
  });
}

export async function statusCard({ core, command }: SlackContext, person: Person): Promise<Message> {
  const outstanding = outstandingBlocks(await outstandingFor(core, person));
  await core.audit.settled();
  // The audit has no index on who acted, so this looks no further back than it must.
  const own = { tenantId: person.tenantId, person: person.userId, writesOnly: true, since: core.now() - DAY };
  const writes = core.settings.auditCalls ? ownWritesBlocks(await core.store.audit.latest(own, 10)) : [];
  return statusMessage(await statusesOf(core, person), [...outstanding, ...writes], command);
}

/** Redraws the Home tab, and the status card whose button gave `responseUrl`. */
export async function redrawStatus(slack: SlackContext, person: Person, responseUrl?: string): Promise<void> {
  if (responseUrl) await respond(slack, responseUrl, { ...(await statusCard(slack, person)), replace_original: true });
  await refreshHome(slack, person);
}
