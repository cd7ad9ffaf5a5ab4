// A request that has left is never abandoned, and its reply is read and stored whenever and however it comes.
import { brotliCompressSync, deflateRawSync, deflateSync, gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { ADA, ECHO, startConnected } from "./support/connected.ts";
import { genericInstance } from "./support/generic.ts";

const IMPATIENT = { env: { VAULT_PROVIDER_TIMEOUT_MS: "100" } };
const DROP = { kind: "drop", when: "after" } as const;
const DOWN = { kind: "reply", status: 503 } as const;
const refuse = (status: number, body: unknown) => ({ kind: "reply" as const, status, body });
const lasting = (expires_in: number) => ({
  kind: "alter" as const,
  alter: (json: object) => ({ ...json, expires_in }),
});

describe("a reply that comes after its caller has given up", () => {
  async function startLate() {
    const w = await startConnected();
    const vault = await w.vault({ providerTimeoutMs: 200 });
    w.sf.expireAccessTokens();
    const { token, ...rest } = await vault.connection(ADA).accessToken();
    const gate = w.sf.faults.hold("token", "after");
    const call = vault.connection(ADA).accessToken({ rejected: { token, ...rest } });
    await expect(call).rejects.toMatchObject({ code: expect.stringMatching(/_unavailable/) });
    await gate.arrived;
    return { w, vault, gate };
  }

  test("is stored, and no other instance sends the token meanwhile, even past the first lease", async () => {
    const { w, gate } = await startLate();
    w.clock.advance({ seconds: 50 });
    const leases = () => w.sql(`SELECT id FROM vault_connection WHERE "leaseUntil" > ?`, w.clock.now());
    await expect.poll(leases, { timeout: 20_000 }).toHaveLength(1);
    const other = w.whoAmI();
    gate.open();

    expect(await other).toBe("ada");
    expect(w.refreshTokensSent()).toHaveLength(1);
  });

  test("is waited for by a shutdown", async () => {
    const { w, vault, gate } = await startLate();
    const closed = vault.close();
    await expect.poll(() => w.logs.map(({ msg }) => msg).join()).toContain("waiting up to two minutes");
    gate.open();
    await closed;

    expect(await w.whoAmI()).toBe("ada");
    expect(w.refreshTokensSent()).toHaveLength(1);
  });

  test("is stored by a process that was paused for longer than its limit", async () => {
    const w = await startConnected();
    await w.app.stop();
    const { child } = await w.spawn({ ...IMPATIENT.env, VAULT_PROVIDER_TIMEOUT_MS: "1000" });
    w.sf.expireAccessTokens();
    const gate = w.sf.faults.hold("token", "after");
    await w.ada.command("/user whoami@example.com");
    await gate.arrived;
    child.kill("SIGSTOP");
    gate.open();
    await new Promise((resolve) => setTimeout(resolve, 2200));
    child.kill("SIGCONT");

    expect(await w.whoAmI((await w.vault()).connection(ADA))).toBe("ada");
    expect(w.sf.counts).toMatchObject({ refreshes: 1, reuses: 0 });
  });
});

test("a token reply is read, whatever its compression, encoding or content type", async () => {
  const w = await startConnected();
  const json = (body: object) => Buffer.from(JSON.stringify(body));
  const zstd = (bytes: Buffer) => {
    const block = Buffer.alloc(3);
    block.writeUIntLE((bytes.length << 3) | 1, 0, 3);
    return Buffer.concat([Buffer.from("28b52ffd0048", "hex"), block, bytes]);
  };
  const xml = (element: (name: string, value: string) => string) => (body: object) =>
    `<?xml version="1.0"?><OAuth>${Object.entries(body)
      .map(([name, value]) => element(name, `${value}`))
      .join("\n")}</OAuth>`;
  const dresses: Record<string, [(body: Record<string, string>) => Buffer | string, Record<string, string>?]> = {
    gzip: [(body) => gzipSync(json(body)), { "content-encoding": "gzip" }],
    "gzip, unannounced": [(body) => gzipSync(json(body))],
    "gzip twice": [(body) => gzipSync(gzipSync(json(body))), { "content-encoding": "gzip, gzip" }],
    "gzip announced, and not done": [json, { "content-encoding": "gzip" }],
    deflate: [(body) => deflateSync(json(body)), { "content-encoding": "deflate" }],
    "raw deflate": [(body) => deflateRawSync(json(body)), { "content-encoding": "deflate" }],
    brotli: [(body) => brotliCompressSync(json(body)), { "content-encoding": "br" }],
    zstd: [(body) => zstd(json(body)), { "content-encoding": "zstd" }],
    "a byte-order mark": [(body) => `\ufeff${json(body)}`, { "content-type": "text/html" }],
    "UTF-16": [(body) => Buffer.from(`\ufeff${json(body)}`, "utf16le")],
    "UTF-16BE": [(body) => Buffer.from(`${json(body)}`, "utf16le").swap16()],
    "Latin-1": [(body) => Buffer.from(JSON.stringify({ ...body, name: "Zoë" }), "latin1")],
    "a gzipped form": [(body) => gzipSync(`${new URLSearchParams(body)}\r\n`), { "content-type": "application/json" }],
    "gzip with no trailer": [(body) => gzipSync(json(body)).subarray(0, -8)],
    "gzip and a line end": [(body) => Buffer.concat([gzipSync(json(body)), Buffer.from("\r\n")])],
    "UTF-32": [(body) => Buffer.from([...json(body)].flatMap((byte) => [byte, 0, 0, 0]))],
    "JSON among other output": [(body) => `<b>Deprecated</b>: line 3<br />\n${json(body)}\n<!-- 0.02s -->\0`],
    "a form after a separator": [(body) => `&${new URLSearchParams(body)}`],
    XML: [xml((name, value) => `<${name}>${value}</${name}>`)],
    "XML with CDATA": [xml((name, value) => `<o:${name} type="string"><![CDATA[${value}]]></o:${name}>`)],
    "XML with references": [
      xml((name, value) => `<${name}>\n  ${value.replace(/[^a-m]/g, (c) => `&#${c.charCodeAt(0)};`)}\n</${name}>`),
    ],
    "an empty error": [(body) => json({ ...body, error: null })],
  };

  for (const [name, [dress, headers]] of Object.entries(dresses)) {
    w.sf.expireAccessTokens();
    w.sf.faults.next("token", { kind: "dress", dress: (body) => ({ status: 200, headers, body: dress(body) }) });
    expect(await w.whoAmI().catch(String), name).toBe("ada");
  }
  expect(w.sf.counts).toMatchObject({ refreshes: Object.keys(dresses).length, reuses: 0 });

  w.sf.expireAccessTokens();
  w.sf.faults.next("token", refuse(200, gzipSync(json({ access_token: "x", padding: " ".repeat(50_000_000) }))));
  await expect(w.whoAmI()).rejects.toMatchObject({ code: "provider_unavailable" });
});

describe("within a reuse window", () => {
  async function start() {
    const w = await startConnected({ salesforce: { reuseWindowMs: 60_000 } });
    w.clock.advance({ minutes: 61 });
    return { w, ...(await genericInstance(w, { reuseWindowSeconds: 60 })) };
  }
  async function survives({ w, whoAmI }: Awaited<ReturnType<typeof start>>) {
    w.clock.advance({ hours: 3 });
    expect(await whoAmI()).toBe("ada");
    expect(w.sf.counts.reuses).toBe(0);
  }

  test("a dropped reply is asked for again at once", async () => {
    const started = await start();
    started.w.sf.expireAccessTokens();
    started.w.sf.faults.next("token", DROP, DROP);

    expect(await started.whoAmI()).toBe("ada");
    await survives(started);
  });

  test("another instance recovers it with no caller, once the provider is back", async () => {
    const started = await start();
    const { w } = started;
    w.sf.faults.next("token", DROP, DOWN);
    await started.whoAmI();
    await started.vault.close();
    const other = await genericInstance(w, { reuseWindowSeconds: 60 });
    w.clock.advance({ seconds: 10 });
    await other.vault.upkeep();

    await survives({ w, ...other });
  });

  test("a Retry-After that outlasts the window does not use it up", async () => {
    const started = await start();
    const { w, vault } = started;
    w.sf.faults.next("token", DROP, { ...DOWN, headers: { "retry-after": "120" } });
    await started.whoAmI();
    await vault.upkeep();
    for (let seconds = 0; seconds < 60; seconds += 5) {
      w.clock.advance({ seconds: 5 });
      await vault.upkeep();
      if (seconds < 30) expect(w.refreshTokensSent()).toHaveLength(2);
    }

    await survives(started);
  });

  test("a server error after a rotation is recovered, though an outage has used up an earlier window", async () => {
    const started = await start();
    const { w, vault } = started;
    w.sf.expireAccessTokens();
    w.sf.faults.always((endpoint) => (endpoint === "token" ? DOWN : undefined));
    await expect(started.whoAmI()).rejects.toMatchObject({ code: "provider_unavailable" });
    w.sf.faults.clear();
    w.clock.advance({ minutes: 6 });
    w.sf.faults.next("token", { kind: "dress", dress: () => ({ status: 500, body: "" }) });
    await expect(started.whoAmI()).rejects.toMatchObject({ code: "provider_unavailable" });
    w.clock.advance({ seconds: 10 });
    await vault.upkeep();

    await survives(started);
  });

  test("it is recovered after a crash, with no caller and no call to upkeep", async () => {
    const w = await startConnected({ salesforce: { reuseWindowMs: 60_000 } });
    // What a process leaves behind that was killed after the provider had rotated.
    const { clientId: client_id, clientSecret: client_secret } = w.sf;
    const refresh_token = w.sf.grants("ada")[0]!.refreshToken!;
    const body = new URLSearchParams({ grant_type: "refresh_token", refresh_token, client_id, client_secret });
    await fetch(`${w.sf.url}/services/oauth2/token`, { method: "POST", body });
    await w.sql(
      `UPDATE vault_connection SET "leaseId" = 'killed', "leaseUntil" = ?, "sentAt" = ?`,
      w.clock.now(),
      w.clock.now(),
    );
    const other = await genericInstance(w, { reuseWindowSeconds: 4 }, { upkeep: "automatic" });

    await expect.poll(() => w.logs.map(({ action }) => action)).toContain("refreshed");
    await survives({ w, ...other });
  });

  test("once it has closed, the access token is used for as long as it works", async () => {
    const { w, vault, whoAmI } = await start();
    w.sf.faults.next("token", DROP, DOWN);
    await whoAmI();
    await expect.poll(() => w.logs.map(({ action }) => action)).toContain("refresh_failed");
    w.clock.advance({ seconds: 55 });
    await vault.upkeep();

    expect(await whoAmI()).toBe("ada");
    expect(w.refreshTokensSent()).toHaveLength(2);
  });
});

describe("a failed early refresh", () => {
  test("fails no call, at a provider that renews only in a token's last 30 seconds", async () => {
    const w = await startConnected();
    w.sf.expireAccessTokens();
    let expiresAt = 0;
    w.sf.faults.always((endpoint) => {
      if (endpoint !== "token") return undefined;
      if (w.clock.now() < expiresAt - 30_000) return refuse(400, { error: "access_denied" });
      expiresAt = w.clock.now() + 600_000;
      return lasting(600);
    });

    for (let call = 0; call < 90; call++) {
      expect(await w.whoAmI()).toBe("ada");
      w.clock.advance({ seconds: 23 });
    }
    expect(w.sf.counts.refreshes).toBeGreaterThan(3);
    expect(await w.sql(`SELECT id FROM vault_connection WHERE "notifyAt" IS NOT NULL`)).toEqual([]);
  });

  test("ends no grant whose token has time left", async () => {
    const w = await startConnected();
    w.sf.expireAccessTokens();
    w.sf.faults.next("token", lasting(600));
    await w.whoAmI();
    w.clock.advance({ seconds: 540 });
    w.sf.faults.always((endpoint) => (endpoint === "token" ? refuse(400, { error: "invalid_grant" }) : undefined));

    expect(await w.whoAmI()).toBe("ada");
    await expect.poll(() => w.sql(`SELECT id FROM vault_connection WHERE "leaseId" IS NULL`)).toHaveLength(1);
    expect([await w.whoAmI(), w.refreshTokensSent().length]).toEqual(["ada", 2]);
    w.sf.expireAccessTokens();
    await expect(w.whoAmI()).rejects.toMatchObject({ code: "needs_connection" });
  });

  test("adds nothing to the back-off that an earlier failure began", async () => {
    const w = await startConnected();
    w.sf.expireAccessTokens();
    w.sf.faults.next("token", lasting(3600), DOWN);
    await w.whoAmI();
    w.clock.advance({ minutes: 2 });
    await expect(w.connection.accessToken({ rejected: await w.connection.accessToken() })).rejects.toThrow();
    w.clock.advance({ minutes: 55 });
    w.sf.faults.always((endpoint) => (endpoint === "token" ? refuse(400, { error: "too_early" }) : undefined));
    for (let call = 0; call < 8; call++) {
      await w.connection.accessToken();
      w.clock.advance({ seconds: 20 });
    }

    expect(await w.sql(`SELECT failures, "notifyAt" FROM vault_connection`)).toEqual([{ failures: 1, notifyAt: null }]);
  });

  test("holds back no refresh after a failure from which the token has recovered", async () => {
    const w = await startConnected();
    w.sf.faults.next("token", DOWN, { ...DOWN, headers: { "retry-after": "1800" } });
    await expect(w.connection.accessToken({ rejected: await w.connection.accessToken() })).rejects.toThrow();
    await w.whoAmI();
    w.clock.advance({ minutes: 70 });
    await w.whoAmI();
    await expect.poll(() => w.logs.filter(({ action }) => action === "refresh_failed")).toHaveLength(2);
    w.sf.expireAccessTokens();

    expect(await w.whoAmI()).toBe("ada");
  });

  test("does not hold back the refresh that a rejection asks for", async () => {
    const w = await startConnected();
    w.clock.advance({ minutes: 90 });
    w.sf.faults.next("token", DOWN);
    await w.whoAmI();
    await expect.poll(() => w.logs.map(({ action }) => action)).toContain("refresh_failed");
    w.sf.expireAccessTokens();

    expect(await w.whoAmI()).toBe("ada");
  });
});

describe("a grant that cannot be renewed", () => {
  const start = () => startConnected({ env: { SALESFORCE_SCOPES: "api" } });

  test("outlives its stated lifetime", async () => {
    const w = await start();
    w.sf.faults.next("token", lasting(60));
    await w.connect(w.ada, "ada");
    w.clock.advance({ minutes: 5 });

    expect(await w.whoAmI()).toBe("ada");
  });

  test.each([DOWN, { kind: "drop", when: "before" } as const, refuse(403, "")])(
    "is kept when who-am-I cannot say (%j)",
    async (fault) => {
      const w = await start();
      w.sf.faults.next("api", refuse(401, []));
      w.sf.faults.next("userinfo", fault, fault);

      expect((await w.connection.fetch(ECHO)).status).toBe(401);
      const rejected = await w.connection.accessToken();
      await expect(w.connection.accessToken({ rejected })).rejects.toMatchObject({ code: "provider_unavailable" });
      expect(await w.whoAmI()).toBe("ada");
    },
  );

  test("is ended on an SDK's word only if who-am-I agrees", async () => {
    const w = await start();
    const rejected = await w.connection.accessToken();
    expect((await w.connection.accessToken({ rejected })).token.reveal()).toBe(rejected.token.reveal());

    w.sf.expireAccessTokens();
    await expect(w.connection.accessToken({ rejected })).rejects.toMatchObject({ code: "needs_connection" });
  });

  test("with no who-am-I is offered Reconnect after three rejections, and is still kept", async () => {
    const w = await start();
    const { connection, whoAmI } = await genericInstance(w);
    w.sf.faults.next("api", ...Array(4).fill(refuse(401, [])));

    for (const _ of [1, 2]) expect((await connection.fetch(ECHO)).status).toBe(401);
    for (const _ of [1, 2]) await expect(whoAmI()).rejects.toMatchObject({ code: "needs_connection" });
    expect(await whoAmI()).toBe("ada");
    expect((await w.say(w.ada, "/vault")).text).toContain("Connected");
  });
});
