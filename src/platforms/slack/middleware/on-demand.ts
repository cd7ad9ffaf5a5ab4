// The middleware for a listener that learns only as it runs which connections it needs.

import { recheckAccess } from "../../../core/access/access.ts";
import { type Need, type NeedSpec, type Requirement, readNeed, replayKeyOf } from "../../../core/access/needs.ts";
import type { Connection } from "../../../core/calls/connection.ts";
import { declared, providerName } from "../../../core/registry/providers.ts";
import { startTracing } from "../../../core/requests/running.ts";
import { type Stage, Turn } from "../../../core/requests/turn.ts";
import { keepWaiting } from "../../../core/requests/waiting.ts";
import { isServerless } from "../../../core/settle.ts";
import { VaultError } from "../../../errors.ts";
import type { Person } from "../../../owner.ts";
import { DAY, MINUTE, within } from "../../../time.ts";
import { unknownOptions } from "../../../unknown-options.ts";
import { answersLast } from "../bolt-internals.ts";
import type { SlackContext } from "../context.ts";
import { catchUp } from "../lifecycle/directory.ts";
import type { Member } from "../membership.ts";
import { preparePrompt } from "../prompt.ts";
import { isDm } from "../reply.ts";
import type { SlackRequest } from "../request.ts";
import { mention } from "../views/admin.ts";
import { escapeMrkdwn, say } from "../views/blocks.ts";
import { notRepeatedMessage } from "../views/notices.ts";
import { showPrompt } from "./ask.ts";
import { DECISION_LIMIT_MS, gateFor, type RequestTools, runListener, type VaultMiddleware } from "./listener.ts";
import { countPass, withOwnConnect } from "./passes.ts";
import { gist } from "./resume.ts";

export interface OnDemandOptions<Id extends string = string> {
  /** Those that the listener may ask for. Default: all. */
  providers?: readonly Id[];
  /** How long `connect` waits before a replay takes over. With 0 it never waits. Default: ten minutes, or 0 where Slack is answered last. */
  waitMs?: number;
}

export interface OnDemandTools<Id extends string = string> extends RequestTools {
  /**
   * The sender's connection. If they have none, it prompts them in private and waits. Calls on the connection do the
   * same if its grant has died or lacks a scope. Throws `needs_connection` if the wait ends first, and
   * `request_resumed` if the request has been run again meanwhile. No error holds the link.
   */
  connect(need: NeedSpec<Id>, options?: { signal?: AbortSignal }): Promise<Connection>;
}

export function createOnDemand<Added>(slack: SlackContext, options: OnDemandOptions = {}): VaultMiddleware<Added> {
  const { core } = slack;
  for (const warning of unknownOptions("onDemand", options, ["providers", "waitMs"])) core.log.warn({}, warning);
  const { waitMs = 10 * MINUTE } = options;
  if (!(Number.isFinite(waitMs) && waitMs >= 0 && waitMs <= DAY)) {
    throw new VaultError("invalid_argument", "onDemand's waitMs must be a number of milliseconds, up to a day.");
  }
  if (options.providers !== undefined && !Array.isArray(options.providers)) {
    throw new VaultError("invalid_argument", 'onDemand\'s providers must be a list of IDs, such as ["github"].');
  }
  const allowed = options.providers?.map((id) => declared(core, id).id);
  const key = JSON.stringify(["demand", allowed ?? null]);
  // A turn can outlast its replay's start, and must then be known behind a job's connection too.
  startTracing();

  return gateFor(slack, key, async (request, next) => {
    const pass = countPass(request.body, key);
    if (pass === undefined) return;
    const requirement: Requirement = { mode: "any", needs: [], key, pass };
    const member = await letIn(request).catch((error) => request.report(error));
    if (!member) return;
    // There a wait would hold back the acknowledgement, and Slack would send the event again.
    const mayFreeze = isServerless() || (slack.app !== undefined && answersLast(slack.app));
    const stage = stageOf(request, member, requirement, options.waitMs ?? (mayFreeze ? 0 : waitMs));
    const turn = new Turn(core, stage);
    const connect: OnDemandTools["connect"] = async (spec, { signal } = {}) => {
      const need = readNeed(core, spec);
      if (allowed && !allowed.includes(need.provider)) {
        throw new VaultError("invalid_argument", `This listener may connect only ${allowed.join(", ") || "nothing"}.`);
      }
      return turn.connect(need, signal);
    };
    try {
      await withOwnConnect(request.body, connect, (shared) =>
        runListener(request, requirement, member, next, { tools: { connect: shared }, asked: turn.open }),
      );
    } finally {
      // Middleware further in may have stored a replay of this same listener by now.
      stage.caller.replayKey = undefined;
    }
  });
}

async function letIn(request: SlackRequest): Promise<Member | undefined> {
  if (await request.isBlocked()) return undefined;
  const finding = request.member().then((member) => ({ member }));
  if (request.awaitsAck && !(await within(DECISION_LIMIT_MS, finding))) await request.ackForListener();
  const { member } = await finding;
  if (!member) await request.refuseOutsider();
  return member;
}

function stageOf(request: SlackRequest, member: Member, requirement: Requirement, waitMs: number): Stage {
  const { slack, source, running } = request;
  const { core } = slack;
  const { key: gate, pass } = requirement;
  const key = replayKeyOf(requirement);
  const caller = { ...request.callerFor(member), request: running, replayKey: key };
  const owner = { tenantId: member.tenantId, userId: member.person?.userId ?? "" };
  return {
    caller,
    key,
    waitMs,
    async prepare({ need, reason, consent, error }) {
      const { person } = member;
      // Only an admin can mend the team's account, and that is not worth waiting for.
      if (need.team || !person || !source.isAnswerable) throw error;
      await request.ackForListener();
      const mayHaveChanged = await catchUp(slack, person, reason === "suspended");
      if (mayHaveChanged && (await recheckAccess(core, caller, need)).status === "ready") return undefined;
      const wording = await preparePrompt(slack, person, [consent], reason, source.channelId);
      const show = async (willGoOn: boolean): Promise<void> => {
        await showPrompt(request, person, [need], { ...wording, after: willGoOn ? "resumes" : "repeat" });
        await core.work.attempt("noting a wait in its thread", () => noteInThread(request, person, need), request.log);
      };
      return { person, show };
    },
    store: (providers, turn) => keepWaiting(core, owner, { gate, pass, body: request.body, providers, turn }, gist),
    giveUp: () => request.reply(notRepeatedMessage()),
  };
}

/** The others in a thread would otherwise see an agent that has stopped for no reason. */
async function noteInThread(request: SlackRequest, { userId }: Person, { provider }: Need): Promise<void> {
  const { channelId: channel, threadTs: thread_ts } = request.source;
  if (!channel || !thread_ts || isDm(channel)) return;
  const service = escapeMrkdwn(providerName(request.slack.core, provider));
  const note = say(`I have asked ${mention(userId)} in private to connect ${service}, and am waiting for that.`);
  await (await request.bot()).chat.postMessage({ channel, thread_ts, ...note });
}
