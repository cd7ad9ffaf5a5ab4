import { randomBytes } from "node:crypto";
import { Mailbox } from "./mailbox.ts";
import type { Message, View } from "./surfaces.ts";
import { type Member, World } from "./world.ts";

export interface SlackOptions {
  /** Default: any that is free. */
  port?: number;
  /** Epoch milliseconds. Rules every lifetime, but not signatures or the wait for an ack: those are in real time. */
  now?: () => number;
  /** False keeps no inbox, transcript or call log, for long runs. */
  history?: boolean;
  /** False starts without the app in T1. */
  installed?: boolean;
  /** What an installation made without the browser is granted. */
  scopes?: string[];
  /** Whether `oauth.v2.access` gives expiring tokens and single-use refresh tokens. */
  tokenRotation?: boolean;
  /** The app's registered redirect URLs. Without them, any HTTPS or loopback address will do. */
  redirectUrls?: string[];
  /** The manifest's `should_escape`, for every command. */
  shouldEscape?: boolean;
  /**
   * How long the app has to acknowledge, in real time. Without it, Slack's three seconds are kept by order, which no
   * load can upset: see `acknowledged`.
   */
  ackTimeoutMs?: number;
}

export interface Call {
  /** A Web API method, or "response_url". */
  method: string;
  args: Record<string, unknown>;
  token: string | undefined;
  /** By the injected clock. */
  atMs: number;
  error?: string;
}

/** What one person has on screen, and what they have yet to read. */
export interface Screen {
  inbox: Message[];
  /** The open modals, the topmost last. */
  modals: View[];
  home: View | undefined;
  unread: { messages: Mailbox<Message>; modals: Mailbox<View>; homes: Mailbox<View> };
}

/** An `ok: false` answer. */
export class Refusal extends Error {
  readonly details: Record<string, unknown>;

  constructor(error: string, details: Record<string, unknown> = {}) {
    super(error);
    this.details = details;
  }
}

const UNREAD_WITHOUT_HISTORY = 200;

/** What the parts of the stand-in share. */
export class State {
  readonly options: SlackOptions;
  readonly url: string;
  readonly now: () => number;
  readonly history: boolean;
  readonly world = new World();
  readonly app = {
    appId: "A1",
    clientId: "1000.2000",
    clientSecret: randomHex(),
    signingSecret: randomHex(),
    appToken: `xapp-1-${randomHex()}`,
  };
  readonly violations: string[] = [];
  readonly transcript: string[] = [];
  readonly calls: Call[] = [];
  readonly unreadCalls: Mailbox<Call>;
  readonly watchers = new Set<() => void>();
  readonly #screens = new Map<Member, Screen>();
  #serial = 0;

  constructor(url: string, options: SlackOptions) {
    this.url = url;
    this.options = options;
    this.now = options.now ?? Date.now;
    this.history = options.history ?? true;
    this.unreadCalls = this.#mailbox("call from the app");
  }

  screen(member: Member): Screen {
    const screen = this.#screens.get(member) ?? {
      inbox: [],
      modals: [],
      home: undefined,
      unread: {
        messages: this.#mailbox<Message>(`message for ${member.id}`),
        modals: this.#mailbox<View>(`modal for ${member.id}`),
        homes: this.#mailbox<View>(`Home tab for ${member.id}`),
      },
    };
    this.#screens.set(member, screen);
    return screen;
  }

  /** Tells the watchers that someone's screen has changed. */
  changed(): void {
    for (const watcher of this.watchers) watcher();
  }

  record(route: string, content: unknown): void {
    if (this.history) this.transcript.push(`${route} ${JSON.stringify(content)}`);
  }

  /** Notes that the app broke one of Slack's rules, and gives the refusal to throw. */
  violation(error: string, problems: string[]): Refusal {
    this.violations.push(`${error}: ${problems.join("; ")}`);
    return new Refusal(error, { response_metadata: { messages: problems.map((problem) => `[ERROR] ${problem}`) } });
  }

  nextId(prefix: string): string {
    return `${prefix}${++this.#serial}`;
  }

  nextTs(): string {
    return `${Math.floor(this.now() / 1000)}.${String(++this.#serial % 1e6).padStart(6, "0")}`;
  }

  #mailbox<T>(what: string): Mailbox<T> {
    const explain = () => `No ${what} arrived. Violations so far: ${this.violations.slice(-5).join(" | ") || "none"}`;
    return new Mailbox(explain, this.history ? Number.POSITIVE_INFINITY : UNREAD_WITHOUT_HISTORY);
  }
}

export function randomHex(): string {
  return randomBytes(16).toString("hex");
}
