// A refusal that cannot be classified keeps the grant, and is never silent.
import { describe, expect, test } from "vitest";
import { Browser } from "./stand-ins/browser.ts";
import { startConnected } from "./support/connected.ts";
import { linkIn, startAppWorld } from "./support/world.ts";

const WHO = "/user whoami@example.com";
const refuse = (status: number, body: unknown, headers = {}) => ({ kind: "reply" as const, status, body, headers });

async function refusedThreeTimes(fault: ReturnType<typeof refuse>) {
  const w = await startConnected();
  w.sf.expireAccessTokens();
  w.sf.faults.next("token", fault, fault, fault);
  const answers = [];
  for (const _ of [1, 2, 3]) {
    w.clock.advance({ minutes: 1 });
    answers.push(await w.say(w.ada, WHO));
  }
  return { w, labels: answers.map(({ buttons }) => buttons[0]?.label) };
}

describe("three refusals of a refresh in a row", () => {
  test.each([
    ["invalid_grant", refuse(400, { errors: [{ errorType: "invalid_grant" }] })],
    ["E_GONE", refuse(200, { error: { code: "E_GONE" } })],
    ["invalid_token", refuse(401, { error: "invalid_token" })],
    ["http_400", refuse(400, "no")],
    ["oauth2_token_revoked", refuse(401, { error: "oauth2_token_revoked" })],
    ["token_revoked", refuse(400, { errors: ["token_revoked"] })],
    ["20037", refuse(200, { code: 20037, msg: "refresh token expired" })],
    ["http_401", refuse(401, { error: "The refresh token is invalid, expired or revoked!" })],
  ])("by %s offer Reconnect, show the code, and keep the grant", async (code, fault) => {
    const { w, labels } = await refusedThreeTimes(fault);

    expect(labels).toEqual([undefined, undefined, "Reconnect Salesforce"]);
    expect((await w.say(w.ada, "/vault")).text).not.toContain("green");
    expect((await w.say(w.ada, "/vault admin status")).text).toContain(code);
    expect(w.logs).toContainEqual(expect.objectContaining({ action: "provider_refused", detail: code }));
    expect(await w.app.vault.metrics()).toContain(`provider_refusals_total{provider="salesforce",code="${code}"} 3`);

    w.clock.advance({ minutes: 1 });
    expect(await w.whoAmI()).toBe("ada");
    expect((await w.say(w.ada, "/vault")).text).toContain("green");
  });

  test.each([
    ["an outage", refuse(503, { error: "unheard_of" })],
    ["an outage by name", refuse(400, { error: "temporarily_unavailable" })],
    ["a firewall's page", refuse(403, "<html>blocked</html>", { "content-type": "text/html" })],
    ["the operator's fault", refuse(400, { error: "invalid_client" })],
    ["the same, named elsewhere", refuse(401, { errors: [{ errorType: "invalid_client" }] })],
    ["a server error by name", refuse(400, { error: "internal_server_error" })],
    ["a request to wait", refuse(403, { error: "unheard_of" }, { "retry-after": "30" })],
  ])("by %s offer none", async (_name, fault) => {
    expect((await refusedThreeTimes(fault)).labels).toEqual(Array(3).fill(undefined));
  });

  test("are told to an owner who is away, once", async () => {
    const w = await startConnected();
    w.sf.expireAccessTokens();
    w.sf.faults.always((endpoint) => (endpoint === "token" ? refuse(400, { error: "unheard_of" }) : undefined));
    for (const _ of [1, 2, 3, 4]) {
      await w.whoAmI().catch(() => {});
      w.clock.advance({ minutes: 1 });
      await w.app.vault.upkeep();
    }

    expect(w.ada.unread).toMatchObject([{ via: "dm", buttons: [{ label: "Reconnect Salesforce" }, {}] }]);
  });
});

test("a refusal of the app's own credentials is a fault in the set-up", async () => {
  const w = await startAppWorld({ env: { SALESFORCE_GRANT: "client_credentials" } });
  w.sf.faults.next("token", refuse(403, { error: "access_denied" }));

  await expect(
    w.app.vault.connection({ tenantId: "T1", team: true, provider: "salesforce" }).accessToken(),
  ).rejects.toMatchObject({
    code: "provider_misconfigured",
    message: expect.stringContaining("access_denied"),
  });
});

test.each([
  ["SOMETHING_NEW", "SOMETHING_NEW"],
  ["policy_denied", "policy_denied"],
  ["oauth2-app-blocked", "oauth2-app-blocked"],
  ["Call us on this number", "unreadable_error"],
])("a callback's error %j is named as %s, to the person and to the operator", async (error, code) => {
  const w = await startAppWorld();
  const browser = new Browser();
  const consent = await browser.open(linkIn(await w.say(w.ada, WHO)));
  const callback = new URL(w.sf.deny(consent.url));
  callback.searchParams.set("error", error);

  expect((await browser.open(callback.href)).text).toContain(code);
  expect((await w.say(w.ada, "/vault admin status")).text).toContain(code);
  expect(await w.app.vault.metrics()).toContain(`code="${code}"} 1`);
});
