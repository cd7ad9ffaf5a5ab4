// The vault's buttons and its modal. Each acts for whoever pressed it, never for whoever the message was meant for.

import type { App } from "@slack/bolt";
import { needOf } from "../../../core/access/needs.ts";
import { connectable } from "../../../core/access/status.ts";
import { confirm, forgetBrowsers } from "../../../core/consent/pending.ts";
import { confirmationProblem, NOT_A_CODE } from "../../../core/consent/wording.ts";
import { findConnection } from "../../../core/records/connections.ts";
import { providerName } from "../../../core/registry/providers.ts";
import { chooseProvider, codeIn, declineToConnect } from "../../../core/requests/commands.ts";
import { connectNotice } from "../../../core/requests/prompt.ts";
import { afterConnecting } from "../../../core/requests/resume.ts";
import { textAt } from "../../../net/json.ts";
import type { Person } from "../../../owner.ts";
import { SECOND, within } from "../../../time.ts";
import type { SlackContext } from "../context.ts";
import { type BoltArgs, SlackRequest } from "../request.ts";
import { listener } from "../serve.ts";
import { notePress, notePrompt } from "../used-prompts.ts";
import { overviewMessage } from "../views/admin.ts";
import { ACTIONS, OUR_ACTION, sayPlain } from "../views/blocks.ts";
import { CODE_BLOCK, connectModal, noticeModal, offerIn } from "../views/connect.ts";
import { connectedMessage } from "../views/notices.ts";
import { checkRights, runAdmin } from "./admin.ts";
import { answerCard, answerListed, review, withdrawListed } from "./answers.ts";
import { disconnectOwn, NO_CODE_HERE } from "./command.ts";
import { unlessJustPressed } from "./double-click.ts";
import { overviewOf, refreshHome } from "./home.ts";

export function registerInteractions(slack: SlackContext, app: App): void {
  const { core } = slack;
  // One listener for them all, since Bolt tries every listener on every request.
  const actions = new Map<string | undefined, (args: BoltArgs) => Promise<void>>();
  app.action(OUR_ACTION, async (args) => {
    const [, actionId] = OUR_ACTION.exec(textAt(args.action, "action_id") ?? "") ?? [];
    await actions.get(actionId)?.(args);
  });
  const on = (
    actionId: string,
    handle: (request: SlackRequest, person: Person, value: string) => Promise<void>,
  ): void =>
    void actions.set(
      actionId,
      listener(slack, (request, person) => handle(request, person, textAt(request.body, "actions", 0, "value") ?? "")),
    );

  // Slack marks a link button as failed unless its press is acknowledged.
  actions.set(ACTIONS.open, (args) => new SlackRequest(slack, args).ack());

  on(ACTIONS.link, async (request, person, value) => {
    const offer = offerIn(value);
    await notePress(request, person, offer);
    if (!offer || offer.expiresAt > core.now() || (offer.forTeam && !(await checkRights(request, person)))) return;
    const need = needOf(offer.provider, { scopes: offer.extraScopes, team: offer.forTeam });
    chooseProvider(await connectable(core, person.tenantId), need.provider);
    await request.notify(await connectNotice(core, person, [need], "old_link", request.source.channelId));
  });
  on(ACTIONS.enterCode, async (request) => {
    await (core.settings.proof === "code"
      ? request.openModal(connectModal(true))
      : request.reply(sayPlain(NO_CODE_HERE)));
  });
  on(ACTIONS.connect, async (request, person, value) => {
    const provider = chooseProvider(await connectable(core, person.tenantId), value).id;
    const reconnects = (await findConnection(core, { ...person, provider })) !== undefined;
    const { offers } = await connectNotice(core, person, [needOf(provider)], reconnects ? "expired" : "asked");
    const viewId = await request.openModal(connectModal(core.settings.proof === "code", offers[0]));
    const offered = { provider, forTeam: false };
    if (viewId) await notePrompt(slack, person, offered, { viewId });
    await notePress(request, person, offered, true);
  });
  on(ACTIONS.approve, (request, person, id) => answerCard(request, person, id, "approved"));
  on(ACTIONS.allow, (request, person, id) => answerCard(request, person, id, "allowed"));
  on(ACTIONS.deny, (request, person, id) => answerCard(request, person, id, "denied"));
  on(ACTIONS.answerListed, answerListed);
  on(ACTIONS.review, review);
  on(ACTIONS.withdrawAllowance, withdrawListed);
  on(ACTIONS.notNow, (request, person, value) =>
    unlessJustPressed(request, person, async () =>
      request.reply(sayPlain((await declineToConnect(core, person, value)).text), true),
    ),
  );
  on(ACTIONS.disconnect, (request, person, value) =>
    unlessJustPressed(request, person, () => disconnectOwn(request, person, value)),
  );
  on(ACTIONS.forgetBrowsers, async (_request, person) => {
    await forgetBrowsers(core, person, person.userId);
    await refreshHome(slack, person);
  });
  on(ACTIONS.admin, (request, person, value) => runAdmin(request, person, value.split(" "), true));
  on(ACTIONS.cancel, (request) => request.reply(sayPlain("Cancelled. Nothing was changed."), true));
  on(ACTIONS.page, async (request, person, value) => {
    const page = /^\d{1,6}$/.test(value) ? Number(value) : 0;
    if (request.source.viewType === "home") return refreshHome(slack, person, page);
    if (await checkRights(request, person)) {
      await request.reply(overviewMessage(await overviewOf(slack, person.tenantId, page)), true);
    }
  });
  app.view(ACTIONS.codeModal, listener(slack, submitCode, { acksItself: true }));
}

async function submitCode(request: SlackRequest, person: Person): Promise<void> {
  const { slack } = request;
  const showProblem = (text: string): Promise<void> =>
    request.ack({ response_action: "errors", errors: { [CODE_BLOCK]: text } });
  if (slack.core.settings.proof !== "code") return showProblem(NO_CODE_HERE);
  const code = codeIn(textAt(request.body, "view", "state", "values", CODE_BLOCK, CODE_BLOCK, "value") ?? "");
  if (!code) return showProblem(NOT_A_CODE);

  const confirming = confirm(slack.core, person, code);
  // Too slow for the acknowledgement, the modal closes and the result follows by DM.
  const inTime = (await within(1.5 * SECOND, confirming)) !== undefined;
  if (!inTime) await request.ack();
  const result = await confirming;
  if (result.status !== "connected") {
    return inTime ? showProblem(confirmationProblem(result)) : request.reply(sayPlain(confirmationProblem(result)));
  }
  const message = connectedMessage(providerName(slack.core, result.connected.provider), result.connected);
  await request.ack({ response_action: "update", view: noticeModal("Connected", message) });
  await afterConnecting(slack.core, result.connected, inTime);
}
