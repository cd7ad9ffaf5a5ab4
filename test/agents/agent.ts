import type { OnDemandContext } from "../../src/index.ts";
import type { Message } from "../stand-ins/slack/index.ts";
import { whoAmI } from "../support/host.ts";
import type { World } from "../support/world.ts";

export const toolsIn = (context: object) => (context as OnDemandContext).vault;
export const ask = async (context: object) => whoAmI(await toolsIn(context).connect("salesforce"));
export const withButtons = { where: ({ buttons }: Message) => buttons.length > 0 };
export const saying = (start: string) => ({ where: ({ text }: Message) => text.startsWith(start) });

/** Something for a listener to wait for, until the test opens it. */
export function latch() {
  let open = () => {};
  const opened = new Promise<void>((resolve) => {
    open = resolve;
  });
  return { open, opened };
}

export const openRequests = (w: World) =>
  w.sql(`SELECT id FROM vault_ticket WHERE kind = 'request' AND "dueAt" IS NOT NULL`);
