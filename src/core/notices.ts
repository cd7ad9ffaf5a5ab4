// What the core tells a person. Each platform has its own way to show it.

import type { ConnectReason } from "../errors.ts";
import type { Person } from "../owner.ts";

/** Where a request was made. */
export interface Conversation {
  channelId?: string;
  /** A top-level message is its own thread. */
  threadId?: string;
  /** The message that asked, if one did. */
  messageId?: string;
  /** When it was sent or last edited, by the platform's clock. */
  sentAt?: number;
  /** What else the adapter needs to answer there. It is stored as JSON. */
  address?: object;
}

/** Why an owner is offered Connect or Reconnect. A caller sees `settings_changed` as `reauth_required`. */
export type Cause = ConnectReason | "refused" | "settings_changed";

/** A link, with what its button needs to get a new one. */
export interface Offer {
  provider: string;
  service: string;
  url: string;
  forTeam: boolean;
  extraScopes: string[];
  expiresAt: number;
  reconnects: boolean;
}

export interface ConnectNotice {
  type: "connect";
  reason: Cause | "asked" | "old_link" | "share" | "team_dead";
  offers: Offer[];
  usesCode: boolean;
  /** What becomes of the request that led here: it goes on if they connect within `minutes`, or must be repeated. */
  after?: { minutes: number /** Comes back with Not now. */; request: string } | "repeat";
  /** A turn has stopped for it, which others in its thread may wonder at. */
  isOnDemand?: boolean;
}

export interface Connected {
  person: Person;
  provider: string;
  forTeam: boolean;
  account: string | undefined;
  /** The other account that was connected until now. */
  replaced?: string;
  /** Scopes that were asked for and not granted. */
  withheld: string[];
}

export interface ConnectedNotice extends Connected {
  type: "connected";
  service: string;
  /** They have seen it already, where they typed their code. */
  isTold: boolean;
  /** Of the requests that have just been run again. */
  resumed: Conversation[];
}

/** What a person is shown of a call. All of it is outside text, already cut to size and with nothing hidden in it. */
export interface Card {
  service: string;
  account?: string;
  forTeam: boolean;
  /** Who makes the call, in words that start a sentence. Undefined if it is the person's own request. */
  caller?: string;
  summary?: string;
  tool?: string;
  /** What the server calls the tool. */
  toolTitle?: string;
  /** A tool's arguments, or a body's members. */
  fields?: { label: string; value: string }[];
  method: string;
  path: string;
  /** The method and the address, after any header that names another method. */
  target: string;
  content: string;
  /** How many characters would be sent that are not shown. */
  hiddenChars: number;
  /** Some of what is shown stands for bytes that are not text, or for a run of invisible characters. */
  hasUnreadable: boolean;
}

export type ApprovalState =
  | "open"
  | "approved"
  | "sending"
  | "sent"
  /** It was approved, and the provider has not acted on it. */
  | "failed"
  | "outcome_unknown"
  | "denied"
  | "withdrawn"
  | "expired";

export interface ApprovalNotice {
  type: "approval";
  /** Comes back with the answer. */
  id: string;
  card: Card;
  state: ApprovalState;
  isProposal: boolean;
  hasCaller: boolean;
  offersAllowance: boolean;
  gaveAllowance?: boolean;
  /** When it lapses, while it is open or approved. */
  until: number;
  httpStatus?: number;
}

/** Why a request will not run after all. */
export type DropReason = "written" | "expired" | "interrupted" | "too_many" | "no_listener";

export type Notice =
  | ConnectNotice
  | ConnectedNotice
  | ApprovalNotice
  | { type: "dropped"; why: DropReason }
  | { type: "no_team_account"; provider: string; service: string };
