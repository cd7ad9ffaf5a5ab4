// A tenant's pauses, as its admins see them.

import type { Pause, PauseFilter } from "../../../core/pauses.ts";
import { TEAM } from "../../../owner.ts";
import type { KnownBlock } from "../web-api.ts";
import { mention } from "./audit.ts";
import { ACTIONS, button, buttons, confirmation, escapeMrkdwn, footnote, section, when } from "./blocks.ts";

const MAX_LISTED = 5;

/** In mrkdwn, to start a sentence: "Writes to github by @ada". */
export function pausedCalls({ writesOnly, provider, userId }: PauseFilter): string {
  const whose = userId ? ` ${userId === TEAM ? "as" : "for"} ${mention(userId)}` : "";
  return `${writesOnly ? "Writes" : "All calls"}${provider ? ` to ${escapeMrkdwn(provider)}` : ""}${whose}`;
}

export function pauseBlocks(all: Pause[]): KnownBlock[] {
  // A person who was paused in every tenant may well be another tenant's.
  const pauses = all.filter(({ tenantId, userId }) => tenantId || !userId);
  const listed = pauses.slice(0, MAX_LISTED).map((pause) => {
    const { by, at, writesOnly, provider, userId } = pause;
    const line = `:warning: *${pausedCalls(pause)} are paused*${at > 0 ? ` since ${when(at)}` : ""}.`;
    if (by === "operator") return section(`${line} Only whoever runs this app can lift that.`);
    const words = ["unpause", writesOnly && "writes", provider, userId === TEAM ? "team" : userId];
    return section(line, button("Lift", ACTIONS.admin, { value: words.filter(Boolean).join(" ") }));
  });
  const more = pauses.length - MAX_LISTED;
  return more > 0 ? [...listed, footnote(`And ${more} more pauses.`)] : listed;
}

export function pauseButtons(): KnownBlock {
  const pause = (label: string, value: string, what: string) =>
    button(label, ACTIONS.admin, {
      value,
      confirm: confirmation(
        `${label}?`,
        `${what} for everyone here, until you lift it. Nobody has to reconnect.`,
        label,
      ),
    });
  return buttons(
    pause("Pause writes", "pause writes", "Writes stop"),
    pause("Pause everything", "pause", "All calls stop"),
  );
}
