// Asking the sender of a request for a connection that it lacks, and keeping the request meanwhile.

import type { NeedsConsent } from "../../../core/access/access.ts";
import {
  connectionKeyFor,
  type Need,
  nextToConnect,
  type Requirement,
  replayKeyOf,
} from "../../../core/access/needs.ts";
import { findConnection } from "../../../core/records/connections.ts";
import { providerName } from "../../../core/registry/providers.ts";
import { keepWaiting } from "../../../core/requests/waiting.ts";
import type { Person } from "../../../owner.ts";
import { preparePrompt } from "../prompt.ts";
import type { SlackRequest } from "../request.ts";
import { type Prompt, promptMessage } from "../views/connect.ts";
import { noTeamAccountMessage, notRepeatedMessage } from "../views/notices.ts";
import { gist } from "./resume.ts";

export async function askToConnect(
  request: SlackRequest,
  requirement: Requirement,
  person: Person | undefined,
  unconnected: NeedsConsent[],
): Promise<void> {
  const { slack } = request;
  const { core } = slack;
  const { mode, needs, key, pass } = requirement;
  const asked = nextToConnect(mode, unconnected);
  const [first] = asked;
  if (!first) return;
  if (first.need.team || !person) {
    const { provider } = first.need;
    return request.reply(noTeamAccountMessage(provider, providerName(core, provider), slack.command));
  }

  const consents = asked.map(({ consent }) => consent);
  const providers = [...new Set([...needs, ...consents].map(({ provider }) => provider))];
  // Links are rationed, so they come first: a request must not wait for a prompt that was never shown.
  const wording = await preparePrompt(slack, person, consents, first.reason, request.source.channelId);
  const resumes = await request.running.keepForReplay(replayKeyOf(requirement), async () => {
    const withdraw = await keepWaiting(core, person, { gate: key, pass, body: request.body, providers }, gist);
    return async () => {
      if (!(await withdraw())) return false;
      void core.work.attempt("telling of a dropped request", () => request.reply(notRepeatedMessage()), request.log);
      return true;
    };
  });
  await showPrompt(request, person, consents, { ...wording, after: resumes ? "resumes" : "repeat" });
}

export async function showPrompt(request: SlackRequest, person: Person, needs: Need[], prompt: Prompt): Promise<void> {
  const { core } = request.slack;
  for (const need of needs) {
    // This message does the work of the DM that a dead connection is due.
    const row = await findConnection(core, connectionKeyFor(person, need));
    if (row?.notifyAt) await core.store.connections.update({ id: row.id }, { notifyAt: null });
  }
  await request.reply(promptMessage(prompt));
}
