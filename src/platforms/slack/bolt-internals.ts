// The private members of Bolt's App that the vault uses. Only bolt-4.ts touches another.
import type {
  AllMiddlewareArgs,
  App,
  AuthorizeResult,
  AuthorizeSourceData,
  ReceiverEvent,
  SlackEventMiddlewareArgs,
} from "@slack/bolt";
import { VaultError } from "../../errors.ts";

export type EventArgs = AllMiddlewareArgs & SlackEventMiddlewareArgs;
export type Step = (args: AllMiddlewareArgs) => Promise<void>;

interface Internals {
  receiver: { processBeforeResponse?: boolean; toHandler?: unknown };
  /** On Bolt 4 alone. */
  axios: { request?: unknown };
  /** Each listener with its middleware, in order. */
  listeners: Step[][];
  authorize(source: AuthorizeSourceData<boolean>): Promise<AuthorizeResult>;
}

export function checkInternals(app: App): void {
  const { listeners, receiver, authorize, axios } = Object(app) as Partial<Internals>;
  // With `deferInitialization`, Bolt sets `authorize` only in `init()`.
  const mayAuthorize = typeof authorize === "function" || Reflect.get(Object(app), "initialized") === false;
  const hasWayOut = axios === undefined || typeof axios.request === "function";
  if (Array.isArray(listeners) && typeof receiver === "object" && mayAuthorize && hasWayOut) return;
  throw new VaultError("invalid_argument", "attach() needs an App from @slack/bolt 4 or 5.");
}

/** Whether the app answers Slack only when its listeners have ended, which is what one does on a host that freezes. */
export function answersLast(app: App): boolean {
  const { receiver } = app as unknown as Internals;
  return receiver.processBeforeResponse === true || typeof receiver.toHandler === "function";
}

/**
 * One listener for several types of event, since Bolt tries every listener on every request. `app.event` with a pattern
 * would overwrite `context.matches` for the host's own.
 */
export function onEvents(app: App, handlers: ReadonlyMap<string, (args: EventArgs) => Promise<void>>): void {
  const step = async (args: Partial<EventArgs>): Promise<void> =>
    handlers.get(args.event?.type ?? "")?.(args as EventArgs);
  listenersOf(app).push([step]);
}

export function listenersOf(app: App): Step[][] {
  return (app as unknown as Internals).listeners;
}

/** Wraps all that the app does for a request. Global middleware could not: the host's own may come before it. */
export function aroundEachRequest(
  app: App,
  around: (event: ReceiverEvent, work: (event: ReceiverEvent) => Promise<void>) => Promise<void>,
): void {
  const { processEvent } = app;
  app.processEvent = function (event) {
    return around(event, (given) => processEvent.call(this, given));
  };
}

/**
 * Runs a request through the app's authorize and global middleware again, but only to the listeners that `choose`
 * gives back after that middleware. Plain `processEvent` would also rerun every other listener that matches it.
 */
export function processWith(app: App, event: ReceiverEvent, choose: (listeners: Step[][]) => Step[][]): Promise<void> {
  const narrowed: App = Object.create(app, {
    listeners: { get: () => choose(listenersOf(app)) },
  });
  return narrowed.processEvent(event);
}

/** The host app's bot token for a workspace, however it keeps them. Undefined if it has none. */
export async function hostBotToken(app: App, source: AuthorizeSourceData<boolean>): Promise<string | undefined> {
  try {
    return app.client.token ?? (await (app as unknown as Internals).authorize(source)).botToken;
  } catch {
    return undefined;
  }
}
