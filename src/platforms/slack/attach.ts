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
import type { SlackContext } from "./context.ts";
import { checkDue } from "./lifecycle/directory.ts";
import { lifecycleHandlers } from "./lifecycle/events.ts";
import { sendDueNotices } from "./lifecycle/notify.ts";
import { runningOf } from "./request.ts";
import { listener } from "./serve.ts";

export function attach(slack: SlackContext, app: App): void {
  if (slack.app) {
    throw new VaultError("invalid_argument", "This vault is already attached. Create one vault for each app.");
  }
  checkInternals(app);
  slack.app = app;
  const mayFreeze = isServerless() || answersLast(app);
  aroundEachRequest(app, (event, work) => {
    const run = (): Promise<void> => runAs(runningOf(event.body), () => work(withSharedAck(event)));
    return mayFreeze ? whenSettled(slack.core, run) : run();
  });
  app.command(slack.command, listener(slack, runCommand));
  registerInteractions(slack, app);
  const events = lifecycleHandlers(slack);
  const drawHome = listener(slack, (_request, person) => refreshHome(slack, person));
  if (slack.home) {
    events.set("app_home_opened", async (args) => (textAt(args.event, "tab") === "home" ? drawHome(args) : undefined));
  }
  onEvents(app, events);
}

export async function slackUpkeep(slack: SlackContext): Promise<void> {
  if (slack.core.work.stopping) return;
  await slack.core.work.attempt("upkeep (checking with Slack)", () => checkDue(slack));
  await sendDueNotices(slack);
}
