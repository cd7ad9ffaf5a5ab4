// The Bolt app that `serve` runs, with Bolt's unsafe defaults replaced.
import type { RequestListener } from "node:http";
import type { App, Authorize } from "@slack/bolt";
import { loggable } from "../../errors.ts";
import type { Logger } from "../../log.ts";
import { clientOptions, slackLogger } from "./api.ts";
import { bolt } from "./bolt.ts";
import { createSocket, type SlackSocket } from "./socket.ts";

export interface BoltSettings {
  baseUrl: string;
  signingSecret?: string;
  /** Turns on Socket Mode. */
  appToken?: string;
  authorize: Authorize<boolean>;
  log: Logger;
}

/** It has either `events` or `socket`. */
export interface BoltHost {
  app: App;
  /** For `POST /slack/events`, which it alone must be given. */
  events?: RequestListener;
  socket?: SlackSocket;
}

export const MAX_EVENT_BYTES = 1024 * 1024;

export function createBoltHost({ baseUrl, signingSecret = "", appToken, authorize, log }: BoltSettings): BoltHost {
  const logger = slackLogger(log);
  const socket = appToken ? createSocket(baseUrl, appToken, log) : undefined;
  const receiver = socket?.receiver ?? new bolt.HTTPReceiver({ signingSecret, logger, bodyLimit: MAX_EVENT_BYTES });
  const app = new bolt.App({
    receiver,
    authorize,
    logger,
    clientOptions: clientOptions(baseUrl, log),
    convoStore: false,
    ignoreSelf: false,
  });
  app.error(async (error) => log.error(loggable(error.original ?? error), "a listener failed"));
  return { app, socket, events: receiver instanceof bolt.HTTPReceiver ? receiver.requestListener : undefined };
}
