// What a test can have a person do.

import { setImmediate } from "node:timers/promises";
import { activate } from "../core/consent/activate.ts";
import { disconnect } from "../core/lifecycle/disconnect.ts";
import { clientForNewGrant } from "../core/registry/providers.ts";
import { approvals } from "../core/requests/approval-rules.ts";
import { delegations } from "../core/requests/delegation-rules.ts";
import { requests } from "../core/requests/request-rules.ts";
import { afterConnecting } from "../core/requests/resume.ts";
import { VaultError } from "../errors.ts";
import { textAt } from "../net/json.ts";
import { originOf } from "../oauth/origin.ts";
import { TEAM } from "../owner.ts";
import type { SlackContext } from "../platforms/slack/context.ts";
import type { OfflineSlack, Sent } from "../platforms/slack/offline.ts";
import {
  type Body,
  type FormValues,
  OFFLINE_TEAM,
  payloadsOf,
  type TestEvent,
} from "../platforms/slack/offline-payloads.ts";
import { ACTIONS } from "../platforms/slack/views/blocks.ts";
import type { TestApi } from "./apis.ts";

/**
 * Each action resolves with what the app sent to Slack, once the app is idle or only waits for someone to connect or
 * approve. It rejects if your listener, API or stub threw.
 */
export interface TestPerson<Id extends string> {
  /** A whole line, such as `/whoami now`. */
  command(line: string): Promise<Sent[]>;
  shortcut(callbackId: string): Promise<Sent[]>;
  click(actionId: string, value?: string): Promise<Sent[]>;
  mention(text: string, options?: { threadTs?: string }): Promise<Sent[]>;
  dm(text: string, options?: { threadTs?: string }): Promise<Sent[]>;
  /** Any event. `user`, `team` and `ts` are filled in unless you give them. */
  event(event: TestEvent): Promise<Sent[]>;
  /** Submits a modal. `privateMetadata` is by default that of the last one with this ID that the app showed. */
  submit(callbackId: string, values?: FormValues, options?: { privateMetadata?: string }): Promise<Sent[]>;
  /** Opens an agent thread in the DM. `sent` is the app's greeting, and `say` writes in the thread. */
  openThread(): Promise<{ threadTs: string; sent: Sent[]; say(text: string): Promise<Sent[]> }>;
  /** Answers the oldest call that waits for this person, or the oldest whose question holds `text`. Rejects if none does. */
  approve(text?: string): Promise<Sent[]>;
  deny(text?: string): Promise<Sent[]>;
  /** As `approve`, with Allow in this thread. */
  allow(text?: string): Promise<Sent[]>;
  /** Presses Not now on the latest prompt that has it. Rejects if none does. */
  notNow(): Promise<Sent[]>;
  /** Connects without a browser, which resumes whatever was waiting. With `team`, it connects the team's account. */
  connect(provider: Id, options?: { scopes?: string[]; team?: boolean }): Promise<Sent[]>;
  disconnect(provider: Id): Promise<void>;
  /** Ends the grant at the provider, so that the next call finds it dead. */
  loseGrant(provider: Id): void;
}

export interface Kit {
  slack: SlackContext;
  offline: OfflineSlack;
  apis: ReadonlyMap<string, TestApi>;
  /** Resolves once all that is left is waiting. */
  settled(): Promise<void>;
  sentDuring(action: () => Promise<unknown>): Promise<Sent[]>;
}

export function testPerson<Id extends string>(kit: Kit, userId: string): TestPerson<Id> {
  const { slack, offline, apis, sentDuring } = kit;
  const { core } = slack;
  const payloads = payloadsOf(userId, offline.nextTs);
  const deliver = (body: Body): Promise<Sent[]> => sentDuring(() => offline.deliver(body));
  const self = { tenantId: OFFLINE_TEAM, teamId: OFFLINE_TEAM, userId };

  /** A job's or an agent's call is no action, and may not have got as far as asking. */
  const asked = (): Promise<void> => setImmediate().then(kit.settled);

  async function answer(actionId: string, text = ""): Promise<Sent[]> {
    await asked();
    for (const { payload } of offline.history) {
      const parts = partsOf(payload.blocks);
      const button = parts.find((part) => textAt(part, "action_id")?.startsWith(actionId));
      const token = textAt(button, "value");
      if (!token || !parts.some((part) => textAt(part, "text")?.includes(text))) continue;
      const row = await approvals.get(core, token);
      if (row?.owner.userId === userId && row.content.state === "open") return deliver(payloads.click(actionId, token));
    }
    const which = text && ` that shows ${JSON.stringify(text)}`;
    throw new VaultError(
      "invalid_argument",
      `No call${which} waits for ${userId}. Does your policy give "ask" for it?`,
    );
  }

  return {
    command: (line) => deliver(payloads.command(line)),
    shortcut: (callbackId) => deliver(payloads.shortcut(callbackId)),
    click: (actionId, value) => deliver(payloads.click(actionId, value)),
    mention: (text, { threadTs } = {}) => deliver(payloads.mention(text, threadTs)),
    dm: (text, { threadTs } = {}) => deliver(payloads.dm(text, threadTs)),
    event: (event) => deliver(payloads.event(event)),
    submit(callbackId, values = {}, { privateMetadata } = {}) {
      const shown = offline.history.findLast(({ payload }) => textAt(payload, "view", "callback_id") === callbackId);
      const view = { ...Object(shown?.payload.view), callback_id: callbackId };
      if (privateMetadata !== undefined) view.private_metadata = privateMetadata;
      return deliver(payloads.submit(view, values));
    },
    async openThread() {
      const threadTs = offline.nextTs();
      const sent = await deliver(payloads.threadStarted(threadTs));
      return { threadTs, sent, say: (text) => deliver(payloads.dm(text, threadTs)) };
    },
    approve: (text) => answer(ACTIONS.approve, text),
    deny: (text) => answer(ACTIONS.deny, text),
    allow: (text) => answer(ACTIONS.allow, text),
    async notNow() {
      await asked();
      const rows = [...(await requests.list(core, self)), ...(await delegations.list(core, self, "all"))];
      const theirs = new Set(rows.map(({ content }) => content.subject));
      const subject = partsOf(offline.history.map(({ payload }) => payload.blocks))
        .filter((part) => textAt(part, "action_id")?.startsWith(ACTIONS.notNow))
        .map((button) => textAt(button, "value") ?? "")
        .findLast((value) => theirs.has(value));
      if (!subject) throw new VaultError("invalid_argument", `No request waits for ${userId} to connect.`);
      return deliver(payloads.click(ACTIONS.notNow, subject));
    },
    connect: (provider, { scopes = [], team = false } = {}) =>
      sentDuring(async () => {
        const { provider: settings } = await clientForNewGrant(core, { ...self, provider });
        const apiUrl = settings.api.url ?? "";
        const token = apis.get(provider)?.issue(team ? TEAM : userId) ?? "";
        const tokens = {
          accessToken: token,
          refreshToken: token,
          apiUrl,
          origin: originOf(settings),
          refreshAt: Number.MAX_SAFE_INTEGER,
        };
        const name = team ? "team" : userId;
        const grant = { ...tokens, requestedScopes: scopes, grantedScopes: scopes, account: { id: name, name } };
        const connected = await activate(core, settings, { person: self, provider, forTeam: team, grant }, "test");
        if (connected) await afterConnecting(core, connected, true);
      }),
    disconnect: async (provider) => void (await disconnect(core, { ...self, provider }, { actor: userId })),
    loseGrant: (provider) => apis.get(provider)?.endGrant(userId),
  };
}

/** Every object in a message's blocks, at any depth. */
function partsOf(value: unknown): object[] {
  return typeof value === "object" && value !== null ? [value, ...Object.values(value).flatMap(partsOf)] : [];
}
