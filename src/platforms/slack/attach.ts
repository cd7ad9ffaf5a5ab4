// What the vault adds to a Bolt app.

import type { App } from "@slack/bolt";
import { whenSettled } from "../../core/settle.ts";
import { VaultError } from "../../errors.ts";
import { textAt } from "../../net/json.ts";
import { recover } from "../../ops/recovery.ts";
import { withSharedAck } from "./ack.ts";
import { aroundEachRequest, checkInternals, onEvents } from "./bolt-internals.ts";
import { runCommand } from "./commands/command.ts";
import { openHome } from "./commands/home.ts";
import { registerInteractions } from "./commands/interactions.ts";
import { mayFreeze, type SlackContext } from "./context.ts";
import { lifecycleHandlers } from "./lifecycle/events.ts";
import { nameListeners } from "./middleware/listeners.ts";
import { deliveryOf, withOwnBody } from "./request.ts";
import { listener } from "./serve.ts";
import { withdrawIfAsked } from "./withdrawals.ts";

export function attach(slack: SlackContext, app: App): void {
  if (slack.app) {
    throw new VaultError("invalid_argument", "This vault is already attached. Create one vault for each app.");
  }
  checkInternals(app);
  slack.app = app;
  const { core } = slack;
  const freezes = mayFreeze(slack);
  aroundEachRequest(app, (given, work) => {
    nameListeners(slack);
    const event = withOwnBody(given);
    const run = async (): Promise<void> => {
      const withdrawing = withdrawIfAsked(slack, event.body);
      await deliveryOf(event.body).run(() => work(withSharedAck(event)));
      if (withdrawing) await withdrawing;
    };
    return freezes ? whenSettled(core, run) : run();
  });
  if (!freezes) core.signals.listen((row) => recover(core, row));
  app.command(slack.command, listener(slack, runCommand));
  registerInteractions(slack, app);
  const events = lifecycleHandlers(slack);
  const drawHome = listener(slack, (_request, person) => openHome(slack, person));
  if (slack.home) {
    events.set("app_home_opened", async (args) => (textAt(args.event, "tab") === "home" ? drawHome(args) : undefined));
  }
  onEvents(app, events);
}
