// The vault's slash command.

import { needOf } from "../../../core/access/needs.ts";
import { connectable, statusesOf, withLeftovers } from "../../../core/access/status.ts";
import { confirm } from "../../../core/consent/pending.ts";
import { disconnect } from "../../../core/lifecycle/disconnect.ts";
import { providerName } from "../../../core/registry/providers.ts";
import { connectNotice } from "../../../core/requests/prompt.ts";
import { afterConnecting } from "../../../core/requests/resume.ts";
import { textAt } from "../../../net/json.ts";
import { ownerOf, type Person } from "../../../owner.ts";
import type { SlackRequest } from "../request.ts";
import { sayPlain } from "../views/blocks.ts";
import { confirmationProblem, NOT_A_CODE } from "../views/connect.ts";
import { connectedMessage, disconnectedMessage } from "../views/notices.ts";
import { helpMessage, statusMessage } from "../views/status.ts";
import { runAdmin } from "./admin.ts";
import { refreshHome } from "./home.ts";
import { chooseProvider, codeIn, wordsOf } from "./words.ts";

export const NO_CODE_HERE = "No code is used here. Press Connect, and sign in with Slack in your browser.";

export async function runCommand(request: SlackRequest, person: Person): Promise<void> {
  const { slack } = request;
  const { core } = slack;
  const [verb = "status", ...rest] = wordsOf(textAt(request.body, "text") ?? "");
  const named = rest.length > 0 ? rest.join(" ") : undefined;
  const usesCode = core.settings.proof === "code";

  switch (verb.toLowerCase()) {
    case "help":
      return request.reply(helpMessage(slack, usesCode));
    case "status":
      return request.reply(statusMessage(await statusesOf(core, person), slack.command));
    case "connect": {
      const all = await connectable(core, person.tenantId);
      const chosen = named === undefined && all.length > 1 ? all.slice(0, 20) : [chooseProvider(all, named)];
      const needs = chosen.map(({ id }) => needOf(id));
      return void (await request.notify(await connectNotice(core, person, needs, "asked", request.source.channelId)));
    }
    case "confirm":
      if (usesCode) return confirmCode(request, person, named ?? "");
      return request.reply(sayPlain(NO_CODE_HERE));
    case "disconnect":
      return disconnectOwn(request, person, named);
    case "admin":
      return runAdmin(request, person, rest, false);
    default:
      return request.reply(helpMessage(slack, usesCode, "I did not understand that. Here is what you can do."));
  }
}

async function confirmCode(request: SlackRequest, person: Person, text: string): Promise<void> {
  const { slack } = request;
  const code = codeIn(text);
  if (!code) return request.reply(sayPlain(NOT_A_CODE));
  const result = await confirm(slack.core, person, code);
  if (result.status !== "connected") return request.reply(sayPlain(confirmationProblem(result)));
  const message = connectedMessage(providerName(slack.core, result.connected.provider), result.connected);
  await slack.core.work.attempt("telling of a connection", () => request.reply(message), request.log);
  await afterConnecting(slack.core, result.connected, true);
}

export async function disconnectOwn(request: SlackRequest, person: Person, named?: string): Promise<void> {
  const { slack } = request;
  const choices = await withLeftovers(slack.core, ownerOf(person), await connectable(slack.core, person.tenantId));
  const provider = chooseProvider(choices, named).id;
  const status = await disconnect(slack.core, { ...person, provider }, { actor: person.userId });
  await request.reply(disconnectedMessage(providerName(slack.core, provider), status));
  await refreshHome(slack, person);
}
