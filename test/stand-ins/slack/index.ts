/** A stand-in for Slack on loopback, written from Slack's documentation and as strict as it says Slack is. */
import { once } from "node:events";
import { createServer, type IncomingMessage } from "node:http";
import type { AddressInfo } from "node:net";
import { Courier } from "./courier.ts";
import { json, plain, type Reply, readBody } from "./http.ts";
import { Installer } from "./install.ts";
import { lifecycle } from "./lifecycle.ts";
import { Messages } from "./messages.ts";
import { botMethods } from "./methods.ts";
import type { SlackEvent } from "./payloads.ts";
import { Person } from "./person.ts";
import { SignIn, type Tampering } from "./sign-in.ts";
import { Sockets } from "./sockets.ts";
import { Refusal, type SlackOptions, State } from "./state.ts";
import { Tokens } from "./tokens.ts";
import { Views } from "./views.ts";
import { WebApi } from "./web-api.ts";
import type { PersonSpec } from "./world.ts";

export type { Block } from "./block-kit.ts";
export type { Ack } from "./courier.ts";
export type { SlackEvent } from "./payloads.ts";
export type { Person, Sent } from "./person.ts";
export type { Call, SlackOptions } from "./state.ts";
export type { Button, Message, View } from "./surfaces.ts";
export type Slack = Awaited<ReturnType<typeof startSlack>>;

const DEFAULT_SCOPES = ["commands", "chat:write", "users:read", "app_mentions:read", "im:history"];

/** Starts with the workspace T1, "Acme", which has the app, UADA (an admin), UBOB and UMAL. */
export async function startSlack(options: SlackOptions = {}) {
  const server = createServer({ keepAliveTimeout: 120_000 }).listen(options.port ?? 0, "127.0.0.1");
  await once(server, "listening");
  const state = new State(`http://127.0.0.1:${(server.address() as AddressInfo).port}`, options);
  const { world } = state;
  const tokens = new Tokens(state);
  const messages = new Messages(state);
  const views = new Views(state);
  const installer = new Installer(state, tokens);
  const signIn = new SignIn(state);
  const sockets = new Sockets(state, server);
  const courier = new Courier(state, sockets);
  const api = new WebApi(state, tokens, {
    ...botMethods(state, messages, views),
    "oauth.v2.access": { auth: "client", run: (args) => installer.access(args) },
    "openid.connect.token": { auth: "client", run: (args) => signIn.token(args) },
    "openid.connect.userInfo": { auth: "own", run: (_args, token) => signIn.userInfo(token) },
    "apps.connections.open": { auth: "own", run: (_args, token) => sockets.issueUrl(token) },
  });

  let clientUrl: string | undefined;

  async function route(request: IncomingMessage): Promise<Reply> {
    const { pathname: path, searchParams: query } = new URL(request.url ?? "/", state.url);
    const body = await readBody(request);
    if (path.startsWith("/api/")) return api.call(path.slice("/api/".length), query, request.headers, body);
    if (request.method === "POST" && /^\/(commands|actions)\//.test(path)) {
      return api.respond(body, (message) => messages.respond(state.url + path, message));
    }
    const form = request.method === "POST" ? new URLSearchParams(body) : undefined;
    if (path === "/oauth/v2/authorize") return installer.authorize(query, form);
    if (path === "/openid/connect/authorize") return signIn.authorize(query, form);
    if (path === "/openid/connect/keys") return json(await signIn.keys());
    if (path === "/.well-known/openid-configuration") return json(signIn.discovery());
    if (path === "/app_redirect" && clientUrl) return { status: 302, headers: { location: clientUrl }, body: "" };
    return plain("Not found", 404);
  }

  server.on("request", async (request, response) => {
    const reply = await route(request).catch((error) => plain(String(error), error instanceof Refusal ? 403 : 500));
    response.writeHead(reply.status, reply.headers).end(reply.body);
  });

  /** Someone in their home workspace, or in `teamId`. An outsider is found in the workspace they visit. */
  function person(userId: string, teamId?: string): Person {
    const { member, workspace } = world.locate(userId, teamId);
    const outsider = workspace.outsiders.get(userId) === member ? member : undefined;
    const where = teamId || outsider ? workspace : member.home;
    return new Person({ state, messages, views, courier }, where, userId, outsider);
  }

  function addPerson(spec: PersonSpec): Person {
    const member = world.addPerson(spec);
    if (!spec.outsiderIn) return person(spec.id, member.home.id);
    return new Person({ state, messages, views, courier }, world.workspace(spec.outsiderIn), spec.id, member);
  }

  /** Installs the app without a browser, in a workspace or, with access to `teamIds`, an org. Gives the bot token. */
  function install(id: string, more: { scopes?: string[]; teamIds?: string[] } = {}): string {
    const installation = world.install(id, more.scopes ?? options.scopes ?? DEFAULT_SCOPES);
    for (const teamId of more.teamIds ?? []) installation.granted.add(world.workspace(teamId));
    return tokens.lasting(installation);
  }

  world.addWorkspace({ id: "T1", name: "Acme" });
  world.addPerson({ id: "UADA", name: "Ada Lindqvist", admin: true });
  world.addPerson({ id: "UBOB", name: "Bob Okafor" });
  world.addPerson({ id: "UMAL", name: "Mallory Finch" });

  return {
    url: state.url,
    /** For a WebClient's `slackApiUrl`. */
    apiUrl: `${state.url}/api/`,
    ...state.app,
    /** The token of T1's first installation; empty with `installed: false`. */
    botToken: options.installed === false ? "" : install("T1"),
    /** Every rule the app has broken. */
    violations: state.violations,
    /** Everything the app has sent, acks included, one request a line. */
    transcript: state.transcript,
    calls: state.calls,

    person,
    addPerson,
    addPeople: (count: number, teamId = "T1") =>
      Array.from({ length: count }, () => addPerson({ id: state.nextId("UP"), teamId })),
    addOrg: (spec: { id: string; name?: string }) => void world.addOrg(spec),
    addWorkspace: (spec: { id: string; name?: string; orgId?: string }) => void world.addWorkspace(spec),
    install,
    ...lifecycle(state, tokens),

    /** Sets the app's request URL. A function is asked for every request, so it can spread them over instances. */
    pointAt: courier.pointAt.bind(courier),
    /** Sets the page that stands for Slack's client, where a deep link leads. */
    openClientAt(url: string): void {
      clientUrl = url;
    },
    acknowledged: () => courier.acknowledged(),
    sign: courier.sign.bind(courier),
    deliver: (event: SlackEvent, { retry }: { retry?: number } = {}) =>
      courier.send({ type: "events_api", label: event.event.type, payload: event, retry }),

    refreshSockets: () => sockets.requestRefresh(),
    dropSockets: () => sockets.drop(),

    fail: api.fail.bind(api),
    /** The next call of this method that no one has waited for yet. */
    nextCall: (method: string, wait: { timeoutMs?: number } = {}) =>
      state.unreadCalls.next({ ...wait, where: (call) => call.method === method }),
    tamperWithNextIdToken: (tampering: Tampering) => signIn.tamperWithNext(tampering),
    /** Calls back whenever someone's messages, modals or Home tab change. */
    watch: (watcher: () => void) => void state.watchers.add(watcher),

    async close(): Promise<void> {
      await sockets.close();
      courier.close();
      const closed = new Promise((resolve) => server.close(resolve));
      server.closeAllConnections();
      await closed;
    },
  };
}
