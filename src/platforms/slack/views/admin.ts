import type { Pause } from "../../../core/pauses.ts";
import type { Message } from "../reply.ts";
import type { Button, KnownBlock } from "../web-api.ts";
import { mention } from "./audit.ts";
import {
  ACTIONS,
  button,
  buttons,
  confirmation,
  counted,
  escapeMrkdwn,
  footnote,
  say,
  sayPlain,
  section,
  when,
} from "./blocks.ts";
import { pauseBlocks, pauseButtons } from "./pause.ts";

export type Sweep = "reauth" | "revoke";

/** A tenant, as its admins see it. */
export interface Overview {
  providers: {
    provider: string;
    service: string;
    counts: Record<string, number>;
    team: "none" | "working" | "broken" | "own_credentials";
    /** The latest refusal of each kind, within a day. */
    faults: { kind: keyof typeof FAULTS; code: string; at: number }[];
  }[];
  pauses: Pause[];
  pendingRevocations: number;
  mustReconnect: { userId: string; service: string }[];
  page: number;
  hasMore: boolean;
}

const STATE_NAMES = {
  active: "connected",
  refused: "being refused",
  dead: "expired",
  reauth: "asked to reconnect",
  suspended: "suspended",
};
const FAULTS = {
  operator_fault: [
    "Refused this app",
    "Whoever runs it should check the client ID, secret and allowed addresses, or for a proxy_ code the proxy.",
  ],
  provider_refused: ["Refused a connection", "If reconnecting does not help, look that code up at the provider."],
};
const TEAM_STATES = {
  none: "",
  working: "\nTeam account: connected",
  broken: "\nTeam account: *must be reconnected*",
  own_credentials: "\nTeam account: the app's own credentials",
};

function sweepWarning(sweep: Sweep, service: string): string {
  return sweep === "reauth"
    ? `Every ${service} connection, the team's included, stops at once. Each owner gets a message asking them to reconnect.`
    : `Every ${service} connection, the team's included, ends at once, and is revoked at ${service} where that is possible. This cannot be undone.`;
}

const SWEEP_LABELS = { reauth: "Make everyone reconnect", revoke: "Revoke all" };

function adminButton(label: string, words: string, more: Partial<Button> = {}): Button {
  return button(label, ACTIONS.admin, { value: words, ...more });
}

/** With `withActions`, for the Home tab, there are buttons too. */
export function overviewBlocks(overview: Overview, withActions: boolean): KnownBlock[] {
  const { pendingRevocations, mustReconnect, page, hasMore } = overview;
  const providers = overview.providers.slice(0, 15).flatMap(({ provider, service, counts, team, faults }) => {
    const tally = Object.entries(STATE_NAMES).flatMap(([state, name]) =>
      counts[state] ? `${counts[state].toLocaleString("en-US")} ${name}` : [],
    );
    const trouble = faults
      .map(
        ({ kind, code, at }) =>
          `\n:warning: ${FAULTS[kind][0]} ${when(at)} (\`${escapeMrkdwn(code)}\`). ${FAULTS[kind][1]}`,
      )
      .join("");
    const sweep = (name: Sweep): Button =>
      adminButton(SWEEP_LABELS[name], `${name} ${provider}`, {
        confirm: confirmation(`${SWEEP_LABELS[name]}?`, sweepWarning(name, service), SWEEP_LABELS[name]),
        style: name === "revoke" ? "danger" : undefined,
      });
    const actions = buttons(adminButton("Share an account", `share ${provider}`), sweep("reauth"), sweep("revoke"));
    return [
      section(
        `*${escapeMrkdwn(service)}*\n${tally.join(" · ") || "Nobody has connected an account of their own"}${TEAM_STATES[team]}${trouble}`,
      ),
      ...(withActions && team !== "own_credentials" ? [actions] : []),
    ];
  });
  const people = mustReconnect.map(({ userId, service }) => `${mention(userId)}: ${escapeMrkdwn(service)}`);
  const turn = (label: string, to: number): Button => button(label, ACTIONS.page, { value: String(to) });
  const paging = [...(page > 0 ? [turn("Previous", page - 1)] : []), ...(hasMore ? [turn("Next", page + 1)] : [])];
  return [
    ...pauseBlocks(overview.pauses),
    ...(withActions ? [pauseButtons()] : []),
    ...providers,
    ...(people.length > 0 ? [section(`*Must reconnect*\n${people.join("\n")}`)] : []),
    ...(paging.length > 0 ? [buttons(...paging)] : []),
    ...(pendingRevocations > 0
      ? [footnote(`${counted(pendingRevocations, "revocation")} pending at the provider.`)]
      : []),
    ...(withActions
      ? [section("*This app*"), buttons(adminButton("Show audit log", "audit"), adminButton("Reinstall", "reinstall"))]
      : []),
  ];
}

export function overviewMessage(overview: Overview): Message {
  return say("*Connections in your organization*", ...overviewBlocks(overview, false));
}

export function sweepQuestion(sweep: Sweep, provider: string, service: string, count: number): Message {
  return sayPlain(
    `${sweepWarning(sweep, service)} That is ${counted(count, "connection")}. Go ahead?`,
    buttons(
      adminButton(SWEEP_LABELS[sweep], `${sweep} ${provider}`, { style: "danger" }),
      button("Cancel", ACTIONS.cancel),
    ),
  );
}

export function adminHelp(command: string, opening = "*What admins can do*"): Message {
  const lines = [
    ["status", "counts, faults, and who must reconnect"],
    ["reauth PROVIDER [@person]", "make one person, or everyone, connect again"],
    ["revoke PROVIDER [@person]", "end connections, at the provider too"],
    ["share PROVIDER", "connect an account for the team"],
    ["pause [writes] [PROVIDER] [@person]", "stop calls, and keep the connections"],
    ["unpause [writes] [PROVIDER] [@person]", "lift that pause"],
    ["audit [writes] [PROVIDER] [@person]", "the latest events"],
    ["reinstall", "the link, and what would change"],
  ];
  const usage = lines.map(([words, meaning]) => `\`${command} admin ${words}\`  ${meaning}`).join("\n");
  return say(opening, section(usage), footnote("Write `team` in place of @person for the team account."));
}
