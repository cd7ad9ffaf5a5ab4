// What the vault adds to a Bolt app, and Slack's share of upkeep.

import type { App } from "@slack/bolt";
import { runAs } from "../../core/requests/running.ts";
import { isServerless, whenSettled } from "../../core/settle.ts";
import { VaultError } from "../../errors.ts";
import { textAt } from "../../net/json.ts";
import { withSharedAck } from "./ack.ts";
import { answersLast, aroundEachRequest, checkInternals, onEvents } from "./bolt-internals.ts";
import { runCommand } from "./commands/command.ts";
import { refreshHome } from "./commands/home.ts";
import { registerInteractions } from "./commands/interactions.ts";
import type { Hub } from "./context.ts";
import { checkDue } from "./lifecycle/directory.ts";
import { lifecycleHandlers } from "./lifecycle/events.ts";
import { sendDueNotices } from "./lifecycle/notify.ts";
import { runningOf } from "./request.ts";
import { listener } from "./serve.ts";

export function attach(hub: Hub, app: App): void {
  if (hub.app) {
    throw new VaultError("invalid_argument", "This vault is already attached. Create one vault for each app.");
  }
  checkInternals(app);
  hub.app = app;
  const mayFreeze = isServerless() || answersLast(app);
  aroundEachRequest(app, (event, work) => {
    const run = (): Promise<void> => runAs(runningOf(event.body), () => work(withSharedAck(event)));
    return mayFreeze ? whenSettled(hub.core, run) : run();
  });
  app.command(hub.command, listener(hub, runCommand));
  registerInteractions(hub, app);
  const events = lifecycleHandlers(hub);
  const drawHome = listener(hub, (_request, person) => refreshHome(hub, person));
  if (hub.home) {
    events.set("app_home_opened", async (args) => (textAt(args.event, "tab") === "home" ? drawHome(args) : undefined));
  }
  onEvents(app, events);
}

export async function slackUpkeep(hub: Hub): Promise<void> {
  if (hub.core.work.stopping) return;
  await hub.core.work.attempt("upkeep (checking with Slack)", () => checkDue(hub));
  await sendDueNotices(hub);
}
