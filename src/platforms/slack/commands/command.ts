import { confirm } from "../../../core/consent/pending.ts";
import { confirmationProblem, NOT_A_CODE } from "../../../core/consent/wording.ts";
import { providerName } from "../../../core/registry/providers.ts";
import { codeIn, disconnectNamed, offerToConnect, wordsOf } from "../../../core/requests/commands.ts";
import { afterConnecting } from "../../../core/requests/resume.ts";
import { textAt } from "../../../net/json.ts";
import type { Person } from "../../../owner.ts";
import type { SlackRequest } from "../request.ts";
import { sayPlain } from "../views/blocks.ts";
import { connectedMessage } from "../views/notices.ts";
import { helpMessage } from "../views/status.ts";
import { runAdmin } from "./admin.ts";
import { redrawStatus, statusCard } from "./home.ts";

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
      return request.reply(await statusCard(slack, person));
    case "connect":
      return void (await request.notify(await offerToConnect(core, person, named, request.source.channelId)));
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
  await request.reply(sayPlain(await disconnectNamed(slack.core, person, named)));
  await redrawStatus(slack, person, request.source.isCommand ? undefined : request.source.responseUrl);
}
