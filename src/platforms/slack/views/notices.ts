import { z } from "zod";
import { connectedText } from "../../../core/consent/wording.ts";
import type { Connected, ConnectedNotice, ConnectNotice, Notice } from "../../../core/notices.ts";
import { DROP_REASONS } from "../../../core/wording.ts";
import { textAt } from "../../../net/json.ts";
import type { Message } from "../reply.ts";
import { approvalMessage } from "./approval.ts";
import { mention } from "./audit.ts";
import { ACTIONS, button, buttons, escapeMrkdwn, footnote, plainSection, say, sayPlain } from "./blocks.ts";
import { promptMessage } from "./connect.ts";

export function failureMessage(text: string, requestId: string): Message {
  return sayPlain(text, footnote(`Reference: \`${requestId}\``));
}

export function outsiderMessage(): Message {
  return say("This app works only for members of the organization that installed it.");
}

export function reinstallMessage(url: string, missingScopes?: string[]): Message {
  const problem = missingScopes
    ? `This app needs a Slack permission that it does not have yet (${missingScopes.join(", ")}).`
    : "This app's access to Slack has ended.";
  return sayPlain(
    `${problem} Ask an admin to reinstall it. A reinstall keeps everyone's connections.`,
    reinstallButton(url),
  );
}

export function reinstallButton(url: string): ReturnType<typeof buttons> {
  return buttons(button("Reinstall", ACTIONS.open, { url, style: "primary" }));
}

export function connectedMessage(service: string, connected: Connected): Message {
  const [text, ...shortfall] = connectedText(service, connected);
  return sayPlain(text, ...shortfall.map((line) => plainSection(line)));
}

export function noActorMessage(): Message {
  return sayPlain(
    "The listener did not run: it needs a person's own connection, and no person acted in this kind of request. It can use the team's account, with { provider, team: true }.",
  );
}

/** With a button, since a slash command cannot be typed in a thread. */
function noTeamAccountMessage(provider: string, service: string, command: string): Message {
  return sayPlain(
    `This needs the team's ${service} account, and there is no working one. An admin can connect one with ${command} admin share ${provider}.`,
    buttons(button("Share an account", ACTIONS.admin, { value: `share ${provider}` })),
  );
}

export function noticeMessage(notice: Exclude<Notice, ConnectedNotice>, command: string): Message {
  if (notice.type === "connect") return promptMessage(notice);
  if (notice.type === "approval") return approvalMessage(notice);
  if (notice.type === "dropped") return sayPlain(DROP_REASONS[notice.why]);
  return noTeamAccountMessage(notice.provider, notice.service, command);
}

export function waitingNote(userId: string, { offers }: ConnectNotice): Message {
  const service = escapeMrkdwn(offers[0]?.service ?? "");
  return say(`I have asked ${mention(userId)} in private to connect ${service}, and am waiting for that.`);
}

/** For someone who connected in their browser, and so was not there to see an answer that Slack does not keep. */
export function carriedOnMessage(connected: Message, channelIds: string[]): Message {
  const where = channelIds.length > 0 ? ` in ${channelIds.map((id) => `<#${id}>`).join(", ")}` : "";
  const note = `I have carried on with your request${where}. Slack may drop a private answer that comes while you are away.`;
  return { text: connected.text, blocks: [...(connected.blocks ?? []), footnote(note)] };
}

const lateAnswer = z.object({ response_action: z.string(), errors: z.record(z.string(), z.string()).optional() });
const formBlocks = z.object({ view: z.object({ blocks: z.array(z.unknown()) }) });

/** What a resumed form's acknowledgement would have shown in its modal, which has closed. */
export function lateFormMessage(body: unknown, answer: unknown): Message | undefined {
  const { response_action: action = "clear", errors = {} } = lateAnswer.safeParse(answer).data ?? {};
  if (action === "clear") return undefined;
  const form = `The form "${textAt(body, "view", "title", "text") ?? ""}"`;
  if (action !== "errors") return sayPlain(`${form} had more to show you, but it closed while you were connecting.`);
  const blocks = formBlocks.safeParse(body).data?.view.blocks ?? [];
  const faults = Object.entries(errors).map(([id, fault]) => {
    const label = textAt(
      blocks.find((block) => textAt(block, "block_id") === id),
      "label",
      "text",
    );
    return label ? `${label}: ${fault}` : fault;
  });
  return sayPlain(`${form} was not accepted. Open it again, and correct this:\n${faults.join("\n")}`);
}
