import type { Confirmation } from "../../../core/consent/pending.ts";
import type { Cause } from "../../../core/refresh/connection-state.ts";
import type { Message } from "../reply.ts";
import type { Button, KnownBlock, ModalView } from "../web-api.ts";
import { ACTIONS, button, buttons, counted, footnote, plain, plainSection, sayPlain } from "./blocks.ts";

/** A link, with what its button needs to get a new one. */
export interface Offer {
  service: string;
  url: string;
  /** JSON, which comes back when the button is pressed. */
  value: string;
  reconnects: boolean;
}

export type PromptReason = Cause | "asked" | "old_link" | "share" | "team_dead";

export interface Prompt {
  reason: PromptReason;
  offers: Offer[];
  usesCode: boolean;
  /** What becomes of the request that led here. */
  after?: "resumes" | "repeat";
}

const OPENINGS: Record<PromptReason, (service: string) => string> = {
  not_connected: (service) => `Connect your ${service} account first, so that I can act with your own permissions.`,
  suspended: (service) => `Your ${service} connection was suspended. Reconnect to go on.`,
  expired: (service) => `Your ${service} connection has ended: ${service} no longer accepts it. Reconnect to go on.`,
  refused: (service) => `${service} keeps refusing your connection. Reconnecting should mend that.`,
  reauth_required: (service) => `An admin has asked you to authorize ${service} again. Reconnect to go on.`,
  settings_changed: (service) => `This app's ${service} settings have changed since you connected. Reconnect to go on.`,
  missing_scope: (service) =>
    `This needs a ${service} permission that you have not approved yet. Reconnect to approve it.`,
  asked: (service) => `Connect your ${service} account, so that I can act with your own permissions.`,
  old_link: (service) => `That ${service} link had expired. Here is a new one.`,
  share: (service) =>
    `Connect the ${service} account that the team will share. Jobs and commands that ask for the team account will act as it, whoever runs them.`,
  team_dead: (service) =>
    `The team's ${service} account no longer works, so whatever uses it has stopped. Any admin can reconnect it.`,
};

const AFTER = { resumes: " I will then carry on with your request.", repeat: " Then try your request again." };

function linkButton({ service, url, value, reconnects }: Offer): Button {
  return button(`${reconnects ? "Reconnect" : "Connect"} ${service}`, ACTIONS.link, { url, value, style: "primary" });
}

export function promptMessage({ reason, offers, usesCode, after }: Prompt): Message {
  const services = new Intl.ListFormat("en", { type: "disjunction" }).format(offers.map((offer) => offer.service));
  const code = usesCode ? " If your browser shows a six-digit code, enter it here." : "";
  return sayPlain(
    OPENINGS[reason](services) + (after ? AFTER[after] : ""),
    buttons(...offers.map(linkButton), ...(usesCode ? [button("Enter code", ACTIONS.enterCode)] : [])),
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

export const NOT_A_CODE = "A code is six digits. Your browser shows it once you have approved access.";

export function confirmationProblem(result: Exclude<Confirmation, { status: "connected" }>): string {
  if (result.status === "not_admin") return "Only an admin can share an account, and you are no longer one.";
  if (result.status !== "wrong") {
    return "No code is waiting for you. A code lasts ten minutes: press Connect for a new one.";
  }
  if (result.triesLeft === 0) return "That is not the code, and it was the last try. Press Connect to start again.";
  return `That is not the code. You have ${counted(result.triesLeft, "more attempt")}.`;
}
