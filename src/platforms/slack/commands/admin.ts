// Admin actions. Typed or pressed, each comes through `runAdmin`, which asks Slack for the person's rights first.

import { connectable, withLeftovers } from "../../../core/access/status.ts";
import { forgetBrowsers } from "../../../core/consent/pending.ts";
import { disconnectedText } from "../../../core/consent/wording.ts";
import type { Core } from "../../../core/core.ts";
import { disconnect, disconnectAll, requireReauth } from "../../../core/lifecycle/disconnect.ts";
import { clientFor, providerName } from "../../../core/registry/providers.ts";
import { chooseProvider, offerToShare } from "../../../core/requests/commands.ts";
import { revokeDue } from "../../../core/revocation/revoke.ts";
import { VaultError } from "../../../errors.ts";
import { textAt } from "../../../net/json.ts";
import { sendNewNotices } from "../../../ops/reconnect-notices.ts";
import { type Person, TEAM } from "../../../owner.ts";
import type { Scope } from "../../../store/connections.ts";
import { reinstallUrl, servesInstalls } from "../context.ts";
import { botFor } from "../install/bots.ts";
import { currentRole } from "../people.ts";
import { type Message, sendDm } from "../reply.ts";
import type { SlackRequest } from "../request.ts";
import { notePrompt } from "../used-prompts.ts";
import { adminHelp, overviewMessage, type Sweep, sweepQuestion } from "../views/admin.ts";
import { mention } from "../views/audit.ts";
import { counted, escapeMrkdwn, say, sayPlain } from "../views/blocks.ts";
import { promptMessage } from "../views/connect.ts";
import { reinstallButton } from "../views/notices.ts";
import { unlessJustPressed } from "./double-click.ts";
import { openTo, overviewOf, redrawIfOpen, refreshHome } from "./home.ts";
import { chooseOwner, pause, showAudit, unpause } from "./oversight.ts";

/** `confirmed` is true for a button, which is either a confirmation or has a dialog of its own. */
export async function runAdmin(
  request: SlackRequest,
  admin: Person,
  words: string[],
  confirmed: boolean,
): Promise<void> {
  const { slack } = request;
  const { core } = slack;
  const [typed = "help", ...rest] = words;
  const verb = typed.toLowerCase();
  if (verb === "help") return request.reply(adminHelp(slack.command));
  const reinstallsOwnWorkspace = verb === "reinstall" && !request.source.place.isEnterpriseInstall;
  if (!(await checkRights(request, admin, reinstallsOwnWorkspace))) return;

  switch (verb) {
    case "status":
      return request.reply(overviewMessage(await overviewOf(slack, admin.tenantId, 0)));
    case "audit":
      return showAudit(request, admin, rest);
    case "pause":
      return pause(request, admin, rest);
    case "unpause":
      return unpause(request, admin, rest);
    case "reinstall":
      core.audit.record("admin_reinstall", { tenantId: admin.tenantId }, { actor: admin.userId, log: request.log });
      return void (await request.show("Reinstall", await reinstallOffer(request)));
    case "share": {
      const notice = await offerToShare(core, admin, rest.join(" ") || undefined, request.log);
      const viewId = await request.show("Share an account", promptMessage(notice));
      for (const offer of viewId ? notice.offers : []) await notePrompt(slack, admin, offer, { viewId });
      return;
    }
    case "reauth":
    case "revoke":
      return unlessJustPressed(request, admin, () => sweep(request, admin, verb, rest, confirmed));
    default:
      return request.reply(adminHelp(slack.command, "I did not understand that. Here is what admins can do."));
  }
}

/** False once the person has been refused. */
export async function checkRights(
  request: SlackRequest,
  person: Person,
  workspaceAdminWillDo = false,
): Promise<boolean> {
  const role = await currentRole(request.slack, person);
  if (role === "tenant" || (role === "workspace" && workspaceAdminWillDo)) return true;
  request.outcome = "not_admin";
  request.slack.core.audit.record("refused", person, { detail: "not_admin", log: request.log });
  const needed = request.source.place.enterpriseId
    ? "an org admin, since connections belong to the whole org"
    : "a workspace admin";
  await request.reply(sayPlain(`That is only for ${needed}. Nothing was changed.`));
  return false;
}

async function sweep(
  request: SlackRequest,
  admin: Person,
  verb: Sweep,
  words: string[],
  confirmed: boolean,
): Promise<void> {
  const { slack } = request;
  const { core } = slack;
  if (words.length > 2) {
    throw new VaultError("invalid_argument", "Name one provider and at most one person. Nothing was done.");
  }
  const { tenantId } = admin;
  const candidates =
    verb === "reauth"
      ? await connectable(core, tenantId)
      : await withLeftovers(core, { tenantId }, await openTo(slack, tenantId));
  const { id: provider, name } = chooseProvider(candidates, words[0] ?? "");
  const scope = {
    tenantId: admin.tenantId,
    provider,
    userId: words[1] === undefined ? undefined : chooseOwner(words[1]),
  };
  if (!scope.userId && !confirmed) {
    return request.reply(sweepQuestion(verb, provider, name, await core.store.connections.count(scope)));
  }

  const begun = (await core.store.pending.list(scope)).filter(({ expiresAt }) => expiresAt > core.now());
  const { count, message } = await (verb === "reauth" ? reauth(core, scope) : revoke(core, scope, admin.userId));
  core.audit.record(`admin_${verb}`, scope, { actor: admin.userId, count, log: request.log });
  const nothing = say(
    `Nothing to do: ${scope.userId ? mention(scope.userId) : "nobody"} has ${scope.userId ? "no" : "a"} ${escapeMrkdwn(name)} connection that this would change.`,
  );
  const cancelled = `${counted(begun.length, `${escapeMrkdwn(name)} connection`)} cancelled, for which a code had not been entered yet.`;
  const changed = begun.length > 0 ? say(count > 0 ? `${message.text} ${cancelled}` : cancelled) : message;
  // Replacing the question takes its button away.
  await request.reply(
    count + begun.length > 0 ? changed : nothing,
    confirmed && textAt(request.body, "container", "type") === "message",
  );
  await refreshHome(slack, admin);
  const followUp = (job: () => Promise<unknown>): Promise<void> => core.work.attempt("following up", job, request.log);
  const told = sayPlain(
    `An admin has cancelled the ${name} connection that you had begun, so its code no longer works.`,
  );
  for (const { userId } of begun.filter((row) => row.userId !== TEAM)) {
    await followUp(async () => sendDm(await botFor(slack, admin), userId, told));
  }
  await Promise.all([
    count > 0 && redrawIfOpen(slack, scope, admin.userId),
    // The tab that was drawn above counts these as pending.
    followUp(() =>
      verb === "reauth"
        ? sendNewNotices(core, scope.tenantId)
        : revokeDue(core, scope, 100).then(() => refreshHome(slack, admin)),
    ),
  ]);
}

type Sweeping = Scope & { tenantId: string; provider: string };

async function reauth(core: Core, scope: Sweeping): Promise<{ count: number; message: Message }> {
  const count = await requireReauth(core, scope);
  const service = escapeMrkdwn(providerName(core, scope.provider));
  const text = scope.userId
    ? `The ${service} connection of ${mention(scope.userId)} is out of use until it is authorized again. A Reconnect button is on its way.`
    : `${counted(count, `${service} connection`)} taken out of use. Each owner is being sent a Reconnect button.`;
  return { count, message: say(text) };
}

async function revoke(core: Core, scope: Sweeping, actor: string): Promise<{ count: number; message: Message }> {
  const service = providerName(core, scope.provider);
  await forgetBrowsers(core, scope, actor);
  if (scope.userId) {
    const status = await disconnect(core, { ...scope, userId: scope.userId }, { actor });
    return {
      count: status ? 1 : 0,
      message: say(`For ${mention(scope.userId)}: ${escapeMrkdwn(disconnectedText(service, status))}`),
    };
  }
  const count = await disconnectAll(core, scope, { actor });
  // One that is not set up, or is out of reach, may yet revoke them.
  const canRevoke = await clientFor(core, scope)
    .then((client) => client.canRevoke())
    .catch(() => true);
  const next = canRevoke
    ? `Revoking them at ${service} has begun.`
    : `This app cannot revoke them at ${service}: remove its access there too.`;
  return { count, message: sayPlain(`${counted(count, `${service} connection`)} ended. ${next}`) };
}

async function reinstallOffer(request: SlackRequest): Promise<Message> {
  const { slack } = request;
  const granted = (await (await request.bot()).auth.test()).response_metadata?.scopes ?? [];
  const added = slack.scopes.filter((scope) => !granted.includes(scope));
  const change =
    added.length > 0
      ? `It will add these Slack permissions: ${added.join(", ")}.`
      : "It will add no Slack permissions.";
  const how = servesInstalls(slack)
    ? ""
    : " The button opens Slack's list of your apps: choose this one, then Install App. If Slack shows a new bot token, give it to whoever runs the app.";
  return sayPlain(`A reinstall keeps everyone's connections. ${change}${how}`, reinstallButton(reinstallUrl(slack)));
}
