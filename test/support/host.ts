import type { Server } from "node:http";
import type { AddressInfo } from "node:net";
import { App, type AppOptions, HTTPReceiver, LogLevel } from "@slack/bolt";
import type { Connection, Vault, VaultOptions } from "../../src/index.ts";
import type { Message, Person } from "../stand-ins/slack/index.ts";
import { NEVER_MS } from "../stand-ins/slack/mailbox.ts";
import { ECHO } from "./connected.ts";
import { linkIn, type World } from "./world.ts";

export const whoAmI = async (connection: Connection, init = {}) =>
  `I am ${((await (await connection.fetch(ECHO, init)).json()) as { account: string }).account}`;

/** A developer's own Bolt app, with the vault attached. */
export async function host(
  w: World,
  { vault: options, bolt }: { vault?: Partial<VaultOptions>; bolt?: (vault: Vault) => AppOptions } = {},
) {
  const vault = await w.vault({ ...options, slack: { baseUrl: undefined, ...options?.slack } });
  // Left to itself, Bolt gives up on an acknowledgement after three seconds of real time.
  const receiver = new HTTPReceiver({
    signingSecret: w.slack.signingSecret,
    customRoutes: vault.routes,
    logLevel: LogLevel.ERROR,
    unhandledRequestTimeoutMillis: NEVER_MS,
  });
  const base = { token: w.slack.botToken, receiver };
  const app = new App({
    clientOptions: { slackApiUrl: w.slack.apiUrl },
    logLevel: LogLevel.ERROR,
    ...(bolt?.(vault) ?? base),
  });
  vault.attach(app);
  const server = (await app.start(0)) as Server;
  const { port } = server.address() as AddressInfo;
  return { vault, app, ...w.admit(port, () => app.stop().then(() => vault.close())) };
}

export async function complete(w: World, person: Person, prompt: Message, account = "ada") {
  const page = await w.consent(linkIn(prompt), account);
  return w.say(person, `/vault confirm ${page.byId("code")}`);
}
