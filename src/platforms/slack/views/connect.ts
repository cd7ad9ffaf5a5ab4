import { z } from "zod";
import type { ConnectNotice, Offer } from "../../../core/notices.ts";
import { promptText } from "../../../core/wording.ts";
import { parseJson } from "../../../net/json.ts";
import type { Message } from "../reply.ts";
import type { Button, KnownBlock, ModalView } from "../web-api.ts";
import { ACTIONS, button, buttons, footnote, plain, plainSection, sayPlain } from "./blocks.ts";

/** A link button's value. It is not trusted for who the person is: that comes from whoever presses it. */
const linkValue = z.object({
  provider: z.string(),
  forTeam: z.boolean(),
  extraScopes: z.array(z.string()),
  expiresAt: z.number(),
});

/** What a pressed link button offered. */
export function offerIn(value: string): z.infer<typeof linkValue> | undefined {
  return linkValue.safeParse(parseJson(value)).data;
}

function linkButton({ service, url, reconnects, provider, forTeam, extraScopes, expiresAt }: Offer): Button {
  const whole = JSON.stringify({ provider, forTeam, extraScopes, expiresAt });
  const value = whole.length <= 2000 ? whole : JSON.stringify({ provider, forTeam, extraScopes: [], expiresAt });
  return button(`${reconnects ? "Reconnect" : "Connect"} ${service}`, ACTIONS.link, { url, value, style: "primary" });
}

export function promptMessage(notice: ConnectNotice): Message {
  const { offers, usesCode, after } = notice;
  const code = usesCode ? " If your browser shows a six-digit code, enter it here." : "";
  return sayPlain(
    promptText(notice),
    buttons(
      ...offers.map(linkButton),
      ...(usesCode ? [button("Enter code", ACTIONS.enterCode)] : []),
      ...(typeof after === "object" ? [button("Not now", ACTIONS.notNow, { value: after.request })] : []),
    ),
    footnote(`The link is for you alone.${code}`),
  );
}

export const CODE_BLOCK = "code";

/** Asks for the code. With an `offer`, as from the Home tab, it first gives the link. */
export function connectModal(usesCode: boolean, offer?: Offer): ModalView {
  const link = offer
    ? [plainSection(`Approve access at ${offer.service}, in your browser.`), buttons(linkButton(offer))]
    : [];
  const input: KnownBlock = {
    type: "input",
    block_id: CODE_BLOCK,
    label: plain("Six-digit code"),
    hint: plain("Your browser shows it once you have approved. Never enter a code that someone else gave you."),
    element: { type: "plain_text_input", action_id: CODE_BLOCK, max_length: 20, focus_on_load: !offer },
  };
  return {
    type: "modal",
    callback_id: ACTIONS.codeModal,
    title: plain("Connect an account"),
    close: plain("Close"),
    submit: usesCode ? plain("Confirm") : undefined,
    blocks: usesCode ? [...link, input] : link,
  };
}

export function noticeModal(title: string, { blocks = [] }: Message): ModalView {
  return { type: "modal", title: plain(title, 24), close: plain("Done"), blocks };
}
