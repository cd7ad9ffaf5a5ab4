// The presets against `emulate`, whose authors read the vendors' documents independently of our stand-ins.
import { createEmulator } from "emulate";
import { expect, onTestFinished, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { listen, receive, send } from "../stand-ins/oauth/http.ts";
import type { Env } from "../support/cli.ts";
import { linkIn, startWorld } from "../support/world.ts";
import { NO_SALESFORCE, settingsOf } from "./vendor-world.ts";

const EMAIL = "ada@acme.example";

/** The emulator serves these under other paths than the vendors do. Nothing else of a request is changed. */
const PATHS: [vendors: RegExp, emulators: string][] = [
  [/^\/organizations\//, "/"],
  [/^\/(token|revoke)$/, "/oauth2/$1"],
  [/^\/v1\/userinfo$/, "/oauth2/v2/userinfo"],
];

async function startEmulatedWorld(service: "google" | "microsoft" | "github", settings?: (url: string) => Env) {
  const w = await startWorld({ env: NO_SALESFORCE });
  const client = {
    client_id: "id",
    client_secret: "se+cret",
    name: "Bot",
    redirect_uris: [`${w.url}/oauth/callback/${service}`],
  };
  // The emulator takes an unknown token for its first user, so Ada is the second.
  const users = [
    { login: "first", email: "first@acme.example", name: "First" },
    { login: "ada", email: EMAIL, name: "Ada" },
  ];
  const seed = { [service]: { users, [service === "github" ? "oauth_apps" : "oauth_clients"]: [client] } };
  const emulator = await createEmulator({ service, port: 0, seed });
  const emulatorUrl = `http://127.0.0.1:${new URL(emulator.url).port}`;

  const calls: string[] = [];
  const front = await listen(async (incoming, response) => {
    const { method, rawPath, path, headers, body } = await receive(incoming);
    const target = PATHS.reduce((at, [from, to]) => at.replace(from, to), rawPath);
    const passed = ["accept", "authorization", "content-type"].flatMap((name) =>
      headers[name] ? [[name, String(headers[name])]] : [],
    );
    const reply = await fetch(emulatorUrl + target, {
      method,
      headers: passed,
      body: body || null,
      redirect: "manual",
    });
    calls.push(`${new URLSearchParams(body).get("grant_type") ?? path} ${reply.status}`);
    const returned = [...reply.headers].filter(([name]) => name === "content-type" || name === "location");
    send(response, { status: reply.status, headers: Object.fromEntries(returned), body: await reply.text() });
  });
  onTestFinished(async () => void (await Promise.all([front.close(), emulator.close()])));

  const own = { CLIENT_ID: client.client_id, CLIENT_SECRET: client.client_secret, BASE_URL: front.url };
  const { vault } = await w.start(settingsOf(service, { ...own, ...settings?.(front.url) }));
  const connection = vault.connection({ tenantId: "T1", userId: "UADA", provider: service });

  return {
    ...w,
    emulator,
    calls,
    get: async (path: string) => (await connection.fetch(path)).json(),
    async consent() {
      const browser = new Browser();
      const chooser = await browser.open(linkIn(await w.say(w.ada, "/vault connect")));
      const label = service === "github" ? `A ada Ada ${EMAIL}` : `A ${EMAIL} Ada ${EMAIL}`;
      return browser.submit(chooser, label);
    },
  };
}

test.each([
  { service: "google", path: "/v1/userinfo", me: { email: EMAIL } },
  { service: "microsoft", path: "/v1.0/me", me: { mail: EMAIL } },
] as const)("$service connects, refreshes twice, and notices a lost grant", async ({ service, path, me }) => {
  const w = await startEmulatedWorld(service);
  const reply = await w.say(w.ada, `/vault confirm ${(await w.consent()).byId("code")}`);
  expect(reply.text).toContain(`is connected as ${EMAIL}`);
  expect(reply.text).not.toContain("granted less");

  for (const hours of [0, 2, 2]) {
    w.clock.advance({ hours });
    expect(await w.get(path)).toMatchObject(me);
  }
  expect(w.calls.filter((call) => call.startsWith("refresh_token"))).toEqual([
    "refresh_token 200",
    "refresh_token 200",
  ]);

  w.emulator.reset();
  w.clock.advance({ hours: 2 });
  await expect(w.get(path)).rejects.toMatchObject({ code: "needs_connection", reason: "expired" });
});

test("google revokes", async () => {
  const w = await startEmulatedWorld("google");
  await w.say(w.ada, `/vault confirm ${(await w.consent()).byId("code")}`);

  expect((await w.say(w.ada, "/vault disconnect")).text).toContain("has been revoked");
  expect(w.calls.at(-1)).toBe("/revoke 200");
});

test("github connects, and keeps using a token that does not expire", async () => {
  const w = await startEmulatedWorld("github", (url) => ({ API_URL: url, SCOPES: "repo read:user" }));
  const reply = await w.say(w.ada, `/vault confirm ${(await w.consent()).byId("code")}`);
  expect(reply.text).toContain("is connected as ada");
  expect(reply.text).not.toContain("granted less");

  w.clock.advance({ days: 30 });
  expect(await w.get("/user")).toMatchObject({ login: "ada" });
});

test.each(["google", "microsoft", "github"] as const)("%s's word for a wrong secret is understood", async (service) => {
  const w = await startEmulatedWorld(service, () => ({ CLIENT_SECRET: "mistyped" }));

  expect((await w.consent()).text).toContain("not set up correctly");
});
