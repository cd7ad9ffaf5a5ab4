import { describe, expect, test } from "vitest";
import { ADA, ECHO, startConnected } from "./support/connected.ts";
import { DATABASES } from "./support/database.ts";

const alter = (change: object) => ({ kind: "alter" as const, alter: (json: object) => ({ ...json, ...change }) });
const refuse = (status: number, body: unknown, headers = {}) => ({ kind: "reply" as const, status, body, headers });

describe.each(DATABASES)("refreshing, on %s", (database) => {
  test("fifty calls on an expired token, over three instances, cause one refresh", async () => {
    const w = await startConnected({ database });
    const instances = [w.connection, (await w.vault()).connection(ADA), (await w.vault()).connection(ADA)];

    for (const expire of [() => w.clock.advance({ hours: 3 }), () => w.sf.expireAccessTokens()]) {
      const before = w.sf.counts.refreshes;
      expire();
      w.sf.faults.next("token", { kind: "delay", ms: 50, when: "after" });
      const accounts = await Promise.all(Array.from({ length: 50 }, (_, index) => w.whoAmI(instances[index % 3])));

      expect(accounts).toEqual(Array(50).fill("ada"));
      expect(w.sf.counts).toMatchObject({ refreshes: before + 1, reuses: 0, clashes: 0 });
    }
  });

  test("a caller that read the old token before another's refresh never sends it", async () => {
    const w = await startConnected({ database });
    w.sf.expireAccessTokens();
    const slowCall = w.sf.faults.hold("api", "after");
    const late = w.whoAmI((await w.vault()).connection(ADA));
    await slowCall.arrived;
    await w.whoAmI();
    slowCall.open();

    expect(await late).toBe("ada");
    expect(w.refreshTokensSent()).toHaveLength(1);
  });

  test("a disconnect during a refresh wins, and the new tokens are revoked", async () => {
    const w = await startConnected({ database });
    w.sf.expireAccessTokens();
    const gate = w.sf.faults.hold("token", "after");
    const call = w.whoAmI().catch((error) => error);
    await gate.arrived;
    // Another provider would not know the spent token, so only the new one can end the grant.
    w.sf.faults.next("revoke", refuse(400, "error=invalid_token"));
    await w.say(w.ada, "/vault disconnect");
    gate.open();

    expect(await call).toMatchObject({ code: "needs_connection", reason: "not_connected" });
    await expect.poll(() => w.sf.grants("ada")[0]?.ended).toBe("revoked_by_client");
    expect(await w.sql("SELECT id FROM vault_connection")).toEqual([]);
  });

  test("a reconnect during a refresh wins", async () => {
    const w = await startConnected({ database });
    w.sf.expireAccessTokens();
    const gate = w.sf.faults.hold("token", "after");
    const call = w.whoAmI();
    await gate.arrived;
    await w.connect(w.ada, "bob");
    gate.open();

    expect([await call, await w.whoAmI()]).toEqual(["bob", "bob"]);
  });

  test("a holder that stalls past its lease blocks nobody, and its late reply is still stored", async () => {
    const w = await startConnected({ database });
    const other = (await w.vault()).connection(ADA);
    w.clock.advance({ minutes: 61 });
    const gate = w.sf.faults.hold("token", "after");
    const stalled = w.whoAmI();
    await gate.arrived;
    w.clock.advance({ seconds: 46 });

    expect(await w.whoAmI(other)).toBe("ada");
    w.sf.faults.next("api", refuse(401, []));
    const forced = w.whoAmI(other);
    const leases = () => w.sql(`SELECT id FROM vault_connection WHERE "leaseUntil" > ?`, w.clock.now());
    await expect.poll(leases).toHaveLength(1);
    gate.open();
    expect([await stalled, await forced]).toEqual(["ada", "ada"]);
    expect(w.refreshTokensSent()).toHaveLength(1);
  });
});

describe("the refresh token", () => {
  test.each([[undefined], [null], [""]])("is kept when a reply's is %j", async (refresh_token) => {
    const w = await startConnected({ salesforce: { rotation: false } });
    for (const _ of [1, 2]) {
      w.sf.expireAccessTokens();
      w.sf.faults.next("token", alter({ refresh_token }));
      await w.whoAmI();
    }

    expect(w.refreshTokensSent()).toEqual(Array(2).fill(w.sf.grants("ada")[0]?.refreshToken));
  });

  test("is replaced whenever one comes back, even if rotation starts later, and lasts through a restart", async () => {
    const w = await startConnected({ salesforce: { rotation: false } });
    w.sf.setRotation(true);
    for (const _ of [1, 2, 3]) {
      const vault = await w.vault();
      w.sf.expireAccessTokens();
      expect(await w.whoAmI(vault.connection(ADA))).toBe("ada");
      await vault.close();
    }

    expect(new Set(w.refreshTokensSent()).size).toBe(3);
  });

  test.each([
    ["no access token", { access_token: undefined }, "provider_unavailable"],
    ["a line break in its token", { access_token: "a\r\nb" }, "provider_unavailable"],
    ["an unknown token type", { token_type: "mac" }, "provider_misconfigured"],
    ["an API host that is not the provider's", { instance_url: "https://elsewhere.invalid" }, "provider_misconfigured"],
  ])("is rescued from a reply with %s", async (_name, change, code) => {
    const w = await startConnected();
    w.sf.expireAccessTokens();
    w.sf.faults.next("token", alter(change));
    await expect(w.whoAmI()).rejects.toMatchObject({ code });

    w.clock.advance({ minutes: 1 });
    expect(await w.whoAmI()).toBe("ada");
    expect(w.sf.counts.reuses).toBe(0);
  });

  test("is read from a reply that came as a form", async () => {
    const w = await startConnected();
    const { accessToken } = w.sf.grants("ada")[0]!;
    w.clock.advance({ minutes: 61 });
    w.sf.faults.next("token", refuse(200, `access_token=${accessToken}&refresh_token=from-a-form&token_type=bearer`));
    await w.whoAmI();
    w.clock.advance({ minutes: 61 });
    await w.whoAmI().catch(() => {});

    expect(w.refreshTokensSent()[1]).toBe("from-a-form");
  });
});

describe("a refusal", () => {
  const clash = (error_description: string) => refuse(400, { error: "invalid_grant", error_description });

  test.each([
    ["an HTML 503", refuse(503, "<html>down</html>"), "provider_unavailable"],
    ["invalid_grant under a 500", refuse(500, { error: "invalid_grant" }), "provider_unavailable"],
    ["a 429", refuse(429, ""), "provider_unavailable"],
    ["an empty 200", refuse(200, ""), "provider_unavailable"],
    ["a reply past the size limit", refuse(200, { padding: "x".repeat(300_000) }), "provider_unavailable"],
    ["a dropped connection", { kind: "drop", when: "before" } as const, "provider_unavailable"],
    ["Salesforce's clash", clash("token request is already being processed"), "provider_unavailable"],
    ["invalid_client", refuse(400, { error: "invalid_client" }), "provider_misconfigured"],
    ["invalid_client under a 200", refuse(200, { error: "invalid_client" }), "provider_misconfigured"],
    ["a blocked address", clash("ip restricted"), "provider_misconfigured"],
  ])("by %s keeps the grant, and backs off", async (_name, fault, code) => {
    const w = await startConnected();
    w.sf.expireAccessTokens();
    w.sf.faults.next("token", fault);

    const results = await Promise.allSettled([w.whoAmI(), w.whoAmI()]);
    expect(results).toMatchObject(Array(2).fill({ reason: { name: "VaultError", code } }));
    await expect(w.whoAmI()).rejects.toMatchObject({ code });
    expect(w.refreshTokensSent()).toHaveLength(1);

    w.clock.advance({ seconds: 3 });
    expect(await w.whoAmI()).toBe("ada");
  });

  test.each([200, 400, 401, 403])("by invalid_grant under %i ends use until a reconnect", async (status) => {
    const w = await startConnected();
    w.clock.advance({ minutes: 61 });
    w.sf.faults.next("token", refuse(status, { error: "invalid_grant" }));

    for (const _ of [1, 2])
      await expect(w.connection.accessToken()).rejects.toMatchObject({ code: "needs_connection", reason: "expired" });
    expect(w.refreshTokensSent()).toHaveLength(1);
    await w.connect(w.ada, "ada");
    expect(await w.whoAmI()).toBe("ada");
  });

  test("that is passing leaves a working token in use, and honours Retry-After", async () => {
    const w = await startConnected();
    w.clock.advance({ minutes: 61 });
    w.sf.faults.next("token", refuse(429, "", { "retry-after": "600" }));

    expect(await w.whoAmI()).toBe("ada");
    w.clock.advance({ minutes: 9 });
    await w.whoAmI();
    expect(w.refreshTokensSent()).toHaveLength(1);
    w.clock.advance({ minutes: 2 });
    await w.whoAmI();
    expect(w.sf.counts.refreshes).toBe(1);
  });

  test("never carries what the provider echoed into an error or a log", async () => {
    const w = await startConnected();
    const { refreshToken } = w.sf.grants("ada")[0]!;
    w.sf.expireAccessTokens();
    w.sf.faults.next("token", refuse(401, { error: refreshToken, error_description: w.sf.clientSecret }));

    const error = await w.whoAmI().catch((thrown) => thrown);

    expect(error.message).toContain("(http_401)");
    expect(error.cause).toBeUndefined();
  });
});

describe("an unknown outcome", () => {
  test("uses the access token while it works, then tries once and ends in Reconnect", async () => {
    const w = await startConnected();
    w.clock.advance({ minutes: 61 });
    w.sf.faults.next("token", { kind: "drop", when: "after" });
    await w.whoAmI();
    w.clock.advance({ minutes: 30 });
    expect(await w.whoAmI()).toBe("ada");
    expect(w.refreshTokensSent()).toHaveLength(1);

    w.sf.expireAccessTokens();
    for (const _ of [1, 2])
      expect((await w.say(w.ada, "/user bob@example.com")).buttons[0]?.label).toBe("Reconnect Salesforce");
    expect(w.refreshTokensSent()).toHaveLength(2);
  });

  test("after a request that hangs leaves nothing stuck", async () => {
    const w = await startConnected({ env: { VAULT_PROVIDER_TIMEOUT_MS: "1000" } });
    w.sf.expireAccessTokens();
    const gate = w.sf.faults.hold("token", "before");
    await expect(w.whoAmI()).rejects.toMatchObject({ code: "provider_unavailable" });
    gate.drop();
    await expect.poll(() => w.logs.map(({ action }) => action)).toContain("refresh_failed");

    w.clock.advance({ minutes: 1 });
    expect(await w.whoAmI()).toBe("ada");
  });
});

describe("expiry", () => {
  test.each([[600], ["600"]])("of %j seconds is met ahead of time, with no failed call", async (expires_in) => {
    const w = await startConnected();
    w.sf.expireAccessTokens();
    w.sf.faults.next(
      "token",
      alter({ expires_in, token_type: "BEARER", id_token: "unused-id-token", extra: { unknown: true } }),
    );
    await w.whoAmI();
    expect((await w.connection.accessToken()).expiresAt).toEqual(new Date(w.clock.now() + 600_000));

    w.clock.advance({ minutes: 7 });
    await w.whoAmI();
    expect(w.sf.counts.refreshes).toBe(1);
    w.clock.advance({ minutes: 1 });
    await w.whoAmI();
    expect(w.sf.counts.refreshes).toBe(2);
    expect(w.sf.requests.filter(({ status }) => status === 401)).toHaveLength(1);
  });

  test("of a grant with no refresh token is believed only if who-am-I agrees", async () => {
    const w = await startConnected({ env: { SALESFORCE_SCOPES: "api" } });
    w.sf.faults.next("api", refuse(401, []));
    expect((await w.connection.fetch(ECHO)).status).toBe(401);
    expect(await w.whoAmI()).toBe("ada");

    w.sf.expireAccessTokens();
    await expect(w.whoAmI()).rejects.toMatchObject({ code: "needs_connection", reason: "expired" });
  });

  test("may bring a token of eight kilobytes", async () => {
    const w = await startConnected();
    const access_token = "t".repeat(8192);
    w.clock.advance({ hours: 1 });
    w.sf.faults.next("token", alter({ access_token }));

    expect((await w.connection.accessToken()).token.reveal()).toBe(access_token);
  });

  test("brings the API's new host, where the call is repeated with its body", async () => {
    const w = await startConnected();
    await w.sf.moveInstance();

    const response = await w.connection.fetch(ECHO, { method: "POST", body: new Blob(["once"]).stream() });

    expect(response.url).toBe(w.sf.apiUrl + ECHO);
    expect(await response.json()).toMatchObject({ method: "POST", body: "once" });
  });

  test("is not believed twice: a new token that is rejected pauses forced refreshes for a minute", async () => {
    const w = await startConnected();
    w.sf.faults.always((endpoint) => (endpoint === "api" ? refuse(401, []) : undefined));

    for (const _ of [1, 2, 3]) await expect(w.whoAmI()).rejects.toMatchObject({ code: "token_rejected" });
    expect(w.sf.counts.refreshes).toBe(1);
    w.clock.advance({ seconds: 61 });
    await expect(w.whoAmI()).rejects.toMatchObject({ code: "token_rejected" });
    expect(w.sf.counts.refreshes).toBe(2);
  });

  test("of a token handed to an SDK is taken on its word, once for all who held it", async () => {
    const w = await startConnected();
    const first = await w.connection.accessToken();
    expect(first).toMatchObject({ apiUrl: w.sf.apiUrl, expiresAt: undefined });
    expect(`${first.token} ${JSON.stringify(first)}`).not.toContain(first.token.reveal());

    const second = await w.connection.accessToken({ rejected: first });
    const again = await w.connection.accessToken({ rejected: first });

    expect([second, again].map(({ token }) => token.reveal())).toEqual(
      Array(2).fill(w.sf.grants("ada")[0]?.accessToken),
    );
    await expect(w.connection.accessToken({ rejected: second })).rejects.toMatchObject({ code: "token_rejected" });
    expect(w.sf.counts.refreshes).toBe(1);
  });
});
