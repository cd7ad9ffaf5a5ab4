import { once } from "node:events";
import type { AddressInfo } from "node:net";
import { App, type AppOptions, LogLevel } from "@slack/bolt";
import { WebClient } from "@slack/web-api";
import { createRemoteJWKSet, jwtVerify } from "jose";
import { expect, onTestFinished, test } from "vitest";
import { host } from "../support/host.ts";
import { startAppWorld } from "../support/world.ts";
import { Browser } from "./browser.ts";
import { type Slack, type SlackOptions, startSlack } from "./slack/index.ts";

const ignore = () => {};
const levels = { debug: ignore, info: ignore, warn: ignore, error: ignore };
const silent = { ...levels, setName: ignore, setLevel: ignore, getLevel: () => LogLevel.ERROR };

const words = (text: string) => ({ type: "plain_text", text }) as const;
const button = { type: "button", action_id: "ask", text: words("Ask") } as const;
const question = {
  type: "modal" as const,
  callback_id: "answer",
  title: words("Question"),
  submit: words("Send"),
  blocks: [
    { type: "input", block_id: "word", label: words("Word"), element: { type: "plain_text_input", action_id: "it" } },
  ],
};

async function start(options: SlackOptions = {}) {
  const clock = { nowMs: Date.now() };
  const slack = await startSlack({ now: () => clock.nowMs, ...options });
  onTestFinished(() => slack.close());
  const client = (token?: string) => new WebClient(token, { slackApiUrl: slack.apiUrl, logger: silent });
  return { slack, clock, client, ada: slack.person("UADA") };
}

async function startBolt(slack: Slack, options: AppOptions = { token: slack.botToken }) {
  const clientOptions = { slackApiUrl: slack.apiUrl };
  const app = new App({ signingSecret: slack.signingSecret, clientOptions, logLevel: LogLevel.ERROR, ...options });
  app.command("/echo", async ({ ack, command, respond }) => {
    await ack();
    await respond({ blocks: [{ type: "section", text: words(command.text), accessory: button }] });
  });
  app.action("ask", async ({ ack, body, client }) => {
    await ack();
    if ("trigger_id" in body) await client.views.open({ trigger_id: body.trigger_id, view: question });
  });
  app.view("answer", ({ ack, view }) =>
    view.state.values.word?.it?.value === "yes" ? ack() : ack({ response_action: "errors", errors: { word: "No." } }),
  );
  if (options.socketMode) await app.start();
  else {
    const server = await app.start({ port: 0, host: "127.0.0.1" });
    if (!server.listening) await once(server, "listening");
    slack.pointAt(`http://127.0.0.1:${(server.address() as AddressInfo).port}/slack/events`);
  }
  onTestFinished(async () => void (await app.stop()));
  return app;
}

test.each(["HTTP", "Socket Mode"])("a command, a button and a modal reach Bolt over %s", async (transport) => {
  const { slack, ada } = await start({ shouldEscape: true });
  await startBolt(slack, { token: slack.botToken, appToken: slack.appToken, socketMode: transport !== "HTTP" });

  const reply = await (await ada.command("/echo bob@example.com @bob")).reply();
  expect(reply.text).toBe("<mailto:bob@example.com|bob@example.com> <@UBOB|bob>\nAsk");
  await ada.click(reply, "Ask");
  const modal = await ada.nextModal();

  expect((await ada.submit(modal, { word: "no" })).errors).toEqual({ word: "No." });
  expect((await ada.submit(modal, { word: "yes" })).view).toBeUndefined();
  expect(slack.person("UBOB").inbox).toEqual([]);
  expect(slack.violations).toEqual([]);
});

test("a response_url takes five posts within thirty minutes, and a trigger works once", async () => {
  const { slack, clock, client, ada } = await start();
  const triggers: string[] = [];
  (await startBolt(slack)).command("/quiet", ({ ack, command }) => ack(void triggers.push(command.trigger_id)));
  const post = async (url: string) => (await fetch(url, { method: "POST", body: '{"text":"Hello"}' })).status;
  const open = (trigger_id = "") => client(slack.botToken).views.open({ trigger_id, view: question });
  const [first, second] = [await ada.command("/quiet"), await ada.command("/quiet")];

  for (const status of [200, 200, 200, 200, 200, 404]) expect(await post(first.responseUrl)).toBe(status);
  await open(triggers[0]);
  await expect(open(triggers[0])).rejects.toThrow("exchanged_trigger_id");
  clock.nowMs += 30 * 60_000;
  expect(await post(second.responseUrl)).toBe(404);
  await expect(open(triggers[1])).rejects.toThrow("expired_trigger_id");
});

test.each([
  ["too many blocks", Array(51).fill({ type: "divider" })],
  ["an invented block", [{ type: "banner" }]],
  ["empty text", [{ type: "section", text: words("") }]],
  ["a long header", [{ type: "header", text: words("x".repeat(151)) }]],
  ["a repeated action_id", [{ type: "actions", elements: [button, button] }]],
  ["a repeated block_id", Array(2).fill({ type: "divider", block_id: "line" })],
])("%s is refused and recorded", async (_name, blocks) => {
  const { slack, client } = await start();
  const posting = client(slack.botToken).chat.postMessage({ channel: "UADA", text: "Hello", blocks });

  await expect(posting).rejects.toThrow("invalid_blocks");
  expect(slack.violations).toHaveLength(1);
});

test("a missing ack is recorded", async () => {
  const { slack, ada } = await start({ ackTimeoutMs: 20 });
  await startBolt(slack, { token: slack.botToken, appToken: slack.appToken, socketMode: true });

  expect((await ada.command("/unheard")).error).toBe("operation_timeout");
  expect(slack.violations).toEqual(["late_ack: /unheard"]);
});

test("a listener that asks the provider before it acknowledges is stuck", async () => {
  const w = await startAppWorld();
  const { app, url } = await host(w);
  w.slack.pointAt(`${url}/slack/events`);
  const outcomes: string[] = [];
  const askProvider = (signal?: AbortSignal) =>
    fetch(w.sf.url, { signal }).then(
      () => outcomes.push("answered"),
      () => outcomes.push("stuck"),
    );
  app.command("/late", ({ ack }) => askProvider(AbortSignal.timeout(300)).then(() => ack()));
  app.command("/prompt", ({ ack }) => ack().then(async () => void (await askProvider())));

  await w.ada.command("/late");
  await w.ada.command("/prompt");

  await expect.poll(() => outcomes).toEqual(["stuck", "answered"]);
});

test("a token needs its scope, and dies with its installation", async () => {
  const { slack, client } = await start({ scopes: ["commands"] });

  await expect(client("xoxb-made-up").auth.test()).rejects.toThrow("invalid_auth");
  await expect(client(slack.botToken).users.info({ user: "UADA" })).rejects.toThrow("missing_scope");
  slack.uninstall();
  await expect(client(slack.botToken).auth.test()).rejects.toThrow("account_inactive");
});

test("an org-wide installation has no team, and each refresh token works once", async () => {
  const { slack, client } = await start({ tokenRotation: true });
  slack.addWorkspace({ id: "T2", orgId: "E1" });
  const grace = slack.addPerson({ id: "WGRACE", teamId: "T2", orgAdmin: true });
  const { clientId, clientSecret } = slack;
  const redirect_uri = "https://app.example/back";
  const query = new URLSearchParams({ client_id: clientId, scope: "commands", redirect_uri });
  const browser = new Browser();
  const page = await browser.open(`${slack.url}/oauth/v2/authorize?${query}`);
  const back = await browser.submit(page, "Allow", { person: "WGRACE", place: "E1" }, { follow: false });
  const code = new URL(back.location ?? "").searchParams.get("code") ?? "";
  const credentials = { client_id: clientId, client_secret: clientSecret };

  const granted = await client().oauth.v2.access({ ...credentials, code, redirect_uri });
  expect(granted).toMatchObject({ team: null, enterprise: { id: "E1" }, is_enterprise_install: true });
  const refresh = { ...credentials, grant_type: "refresh_token", refresh_token: granted.refresh_token ?? "" } as const;
  const botToken = (await client().oauth.v2.access(refresh)).access_token ?? "";
  await expect(client().oauth.v2.access(refresh)).rejects.toThrow("invalid_refresh_token");

  const sources: object[] = [];
  slack.grantTeamAccess("E1", ["T2"]);
  await startBolt(slack, { authorize: async (source) => ({ botToken, botId: `B${sources.push(source)}` }) });
  await grace.click(await (await grace.command("/echo hello")).reply(), "Ask");
  await grace.nextModal();
  expect(sources).toMatchObject(Array(2).fill({ enterpriseId: "E1", teamId: "T2", isEnterpriseInstall: true }));
});

test("an ID token verifies against the published key, unless it was tampered with", async () => {
  const { slack, client } = await start();
  const keys = createRemoteJWKSet(new URL(`${slack.url}/openid/connect/keys`));
  const request = { client_id: slack.clientId, redirect_uri: "https://app.example/back" };
  async function signIn() {
    const browser = new Browser();
    const query = new URLSearchParams({ ...request, response_type: "code", scope: "openid", nonce: "once" });
    const page = await browser.open(`${slack.url}/openid/connect/authorize?${query}`);
    const back = await browser.submit(page, "Allow", { person: "UBOB" }, { follow: false });
    const code = new URL(back.location ?? "").searchParams.get("code") ?? "";
    const reply = await client().openid.connect.token({ ...request, client_secret: slack.clientSecret, code });
    return jwtVerify(reply.id_token ?? "", keys, { issuer: slack.url, audience: slack.clientId });
  }

  expect((await signIn()).payload).toMatchObject({ sub: "UBOB", nonce: "once", "https://slack.com/team_id": "T1" });
  slack.tamperWithNextIdToken({ key: "foreign" });
  await expect(signIn()).rejects.toThrow("signature");
});

test("a move into an org changes people's IDs, and migration.exchange maps them", async () => {
  const { slack, client, ada } = await start();
  slack.migrateToGrid({ orgId: "E1", userIds: { UADA: "WADA" } });

  const exchanged = await client(slack.botToken).migration.exchange({ users: "UADA,UBOB,UNOBODY" });

  expect(exchanged).toMatchObject({ user_id_map: { UADA: "WADA", UBOB: "UBOB" }, invalid_user_ids: ["UNOBODY"] });
  expect(ada.id).toBe("WADA");
});
