// The port to a chat platform. An adapter authenticates a sender, and then runs a request, passes on an answer, or
// offboards someone. What the core has to say comes back through here, as data.

import type { OAuthClient } from "../oauth/client.ts";
import { chatName, type Person, TEAM } from "../owner.ts";
import type { Conversation, Notice } from "./notices.ts";

export interface Names {
  person: string;
  workspace: string;
}

/** The adapter's own note of a message, by which it can replace it. It is stored as JSON. */
export type MessageRef = object;

export interface NotifyFailure {
  /** Trying again will never help. */
  isFinal?: boolean;
  /** How long the platform asks this tenant to wait. */
  waitMs?: number;
  /** Fields that are safe to log. */
  logged?: object;
}

/** `Run` is the core's handle on a request, which the adapter gives to the listener that it reaches. */
export interface Platform<Run = unknown> {
  /** What its tenants' IDs start with, before a colon. One platform has none. */
  id: string;
  /** Reaches that person alone, or throws. Without `at`, by direct message. */
  notify(to: Person, notice: Notice, at?: Conversation): Promise<MessageRef | undefined>;
  /** False if the platform no longer allows it. */
  replace?(to: Person, notice: Notice, message: MessageRef): Promise<boolean>;
  /** One of theirs has been asked or has ended, for a platform that lists them. Never rejects. */
  approvalsChanged?(person: Person): Promise<void>;
  /** Never rejects: IDs stand in for names that cannot be found. */
  describe(person: Person): Promise<Names>;
  isAdmin(person: Person): Promise<boolean>;
  /** Some of a tenant's admins, who are told when the team's account dies. */
  admins?(place: Pick<Person, "tenantId" | "teamId">): Promise<string[]>;
  /** Reads what `notify` threw. Without this, every failure is tried again later. */
  readFailure?(error: unknown): NotifyFailure;
  /** Its own part of each pass of upkeep. */
  upkeep?(): Promise<void>;
  /** Whether this process has that listener. Undefined if it runs none, and so cannot tell that nobody has. */
  hasListener?(listener: string): boolean | undefined;
  /** Runs a request again, in its own listener alone. False if it did not get there. */
  redeliver?(run: Run): Promise<boolean>;
  /** For the requests that release 1.1 left waiting, of which it kept only the payload. */
  conversationOf?(payload: unknown): Conversation;
  /** Mends what a lost event left behind, given that this person has just made a request. True if it may have. */
  catchUp?(person: Person, isSuspended: boolean): Promise<boolean>;
  /** An address that opens the conversation, or else the platform's app. */
  returnUrl?(person: Person, channelId?: string): string;
  /** It proves whose a browser is by a sign-in, and takes no code. */
  signsIn?: boolean;
  /** It takes a code only in a direct message, and voids one that others can read. */
  takesCodeByDm?: boolean;
  /** Renews the tokens that it stores as `BOT`'s. */
  botClient?: OAuthClient;
}

/** For tenants that the developer's own code speaks for. Who may share an account is then that code's decision. */
export const NO_PLATFORM: Platform = {
  id: "",
  notify: async ({ tenantId }, { type }) => {
    if (type === "connected") return undefined;
    throw new Error(`This process cannot send messages in ${chatName(tenantId)}.`);
  },
  describe: async ({ tenantId, userId }) => ({
    person: userId === TEAM ? "Whoever is given the code" : userId,
    workspace: tenantId,
  }),
  isAdmin: async () => true,
};
