import { randomBytes } from "node:crypto";
import { once } from "node:events";
import type { RequestListener } from "node:http";
import { type AddressInfo, createServer } from "node:net";
import { brotliCompressSync, deflateSync, gzipSync } from "node:zlib";
import { Agent, getGlobalDispatcher, interceptors, setGlobalDispatcher } from "undici";
import { describe, expect, onTestFinished, test } from "vitest";
import { apiToken } from "../src/providers/index.ts";
import { listen } from "./stand-ins/oauth/http.ts";
import { ADA, ECHO, startConnected } from "./support/connected.ts";

async function startBystander() {
  const seen: string[] = [];
  const server = await listen((request, response) => {
    seen.push(request.url ?? "");
    response.end("{}");
  });
  onTestFinished(() => server.close());
  return { url: server.url, seen };
}

const reply = (status: number, headers = {}) => ({ kind: "reply" as const, status, headers });
const apiCalls = (w: Awaited<ReturnType<typeof startConnected>>) =>
  w.sf.requests.filter(({ endpoint }) => endpoint === "api").length;

describe("the token", () => {
  test("follows no redirect, though the host app has told undici to", async () => {
    const [w, bystander, before] = [await startConnected(), await startBystander(), getGlobalDispatcher()];
    setGlobalDispatcher(new Agent().compose(interceptors.redirect({ maxRedirections: 3 })));
    onTestFinished(() => setGlobalDispatcher(before));
    w.sf.faults.next("api", reply(307, { location: bystander.url }));

    expect([(await w.connection.fetch(ECHO)).status, bystander.seen]).toEqual([307, []]);
  });

  test("follows no redirect that names another method, and is sent with no method that echoes it", async () => {
    const w = await startConnected();
    w.sf.faults.next("api", reply(302, { location: `${ECHO}?_method=DELETE` }));

    expect((await w.connection.fetch(ECHO)).status).toBe(302);
    for (const init of [{ method: "trace" }, { method: "token" }, { headers: { "transfer-encoding": "chunked" } }]) {
      await expect(w.connection.fetch(ECHO, init)).rejects.toMatchObject({ code: "invalid_argument" });
    }
    expect(apiCalls(w)).toBe(1);
  });

  test("goes to no other host, however the address is written", async () => {
    const w = await startConnected();
    const bystander = await startBystander();
    const { host } = new URL(bystander.url);

    for (const address of [
      bystander.url,
      new URL(bystander.url),
      `HTTP://${host}/`,
      `${w.sf.apiUrl}@${host}/`,
      "file:///tmp/x",
    ]) {
      await expect(w.connection.fetch(address), String(address)).rejects.toMatchObject({ code: "host_not_allowed" });
    }
    for (const path of [`//${host}/`, `/\\${host}/`, `@${host}/`, `\t//${host}`, ` ${bystander.url}`]) {
      expect(new URL((await w.connection.fetch(path)).url).origin, path).toBe(w.sf.apiUrl);
    }
    expect(bystander.seen).toEqual([]);
  });

  test("follows a redirect only within the API", async () => {
    const w = await startConnected();
    const bystander = await startBystander();

    w.sf.faults.next("api", reply(302, { location: `${ECHO}/moved` }));
    expect(await (await w.connection.fetch(ECHO)).json()).toMatchObject({ account: "ada", path: `${ECHO}/moved` });
    w.sf.faults.next("api", reply(307, { location: bystander.url }));
    expect((await w.connection.fetch(ECHO)).status).toBe(307);
    w.sf.faults.always(() => reply(302, { location: ECHO }));
    expect((await w.connection.fetch(ECHO)).status).toBe(302);
    expect(bystander.seen).toEqual([]);
  });

  test("is not sent on when the token or the revocation endpoint redirects", async () => {
    const w = await startConnected();
    const bystander = await startBystander();
    w.sf.expireAccessTokens();
    w.sf.faults.always((endpoint) => (endpoint === "api" ? undefined : reply(307, { location: bystander.url })));

    await expect(w.whoAmI()).rejects.toMatchObject({ code: "provider_unavailable" });
    expect((await w.say(w.ada, "/vault disconnect")).text).toContain("pending");
    expect(bystander.seen).toEqual([]);
  });

  test("cannot be replaced through the caller's headers", async () => {
    const w = await startConnected();
    const response = await w.connection.fetch(ECHO, {
      headers: { Authorization: "Bearer other", Host: "elsewhere.invalid", "X-Mine": "1" },
    });

    expect(await response.json()).toMatchObject({
      account: "ada",
      headers: { host: new URL(w.sf.apiUrl).host, "x-mine": "1" },
    });
  });
});

describe("a reply", () => {
  /** A connection whose API is `api`. */
  async function connectTo(api: RequestListener) {
    const w = await startConnected();
    const server = await listen(api);
    onTestFinished(() => server.close());
    w.clock.advance({ minutes: 61 });
    w.sf.faults.next("token", { kind: "alter", alter: (json) => ({ ...json, instance_url: server.url }) });
    return w.connection;
  }

  test("reads as it would through fetch: decompressed, with repeated headers, or with no body", async () => {
    const codings = { gzip: gzipSync, deflate: deflateSync, br: brotliCompressSync };
    const connection = await connectTo(({ url = "" }, response) => {
      const coding = url.slice(1) as keyof typeof codings;
      if (!codings[coding]) return void response.writeHead(204).end();
      response.writeHead(200, { "content-encoding": coding, link: ["<a>", "<b>"] }).end(codings[coding]("café"));
    });

    for (const coding of Object.keys(codings)) {
      const response = await connection.fetch(coding);
      expect([await response.text(), response.headers.get("link")], coding).toEqual(["café", "<a>, <b>"]);
    }
    expect(await connection.fetch("gzip", { method: "HEAD" })).toMatchObject({ status: 200, body: null });
    expect(await connection.fetch("nothing")).toMatchObject({ status: 204, body: null });
  });

  test("arrives whole however long it is, and can be given up half-way", async () => {
    const long = randomBytes(8 * 1024 * 1024);
    const connection = await connectTo((_request, response) => response.end(long));

    const reader = (await connection.fetch("long")).body!.getReader();
    await reader.read();
    await reader.cancel();

    expect(long.equals(Buffer.from(await (await connection.fetch("long")).arrayBuffer()))).toBe(true);
  });

  test("that is cut off fails its reader, and harms nothing if it has none", async () => {
    const cuts: (() => void)[] = [];
    const connection = await connectTo((_request, response) => {
      response.writeHead(200, { "content-length": 100 }).write("a part");
      cuts.push(() => response.destroy());
    });
    const [, read] = [await connection.fetch("unread"), await connection.fetch("read")];

    for (const cut of cuts) cut();

    await expect(read.text()).rejects.toThrow();
  });
});

describe("a failed call", () => {
  test("is repeated at most twice, and only if a repeat is safe", async () => {
    const w = await startConnected();
    w.sf.faults.always(() => reply(503, { "retry-after": "0" }));
    const attempts = [];
    for (const init of [{}, { method: "POST" }, { method: "DELETE" }, { method: "POST", idempotent: true }]) {
      const before = apiCalls(w);
      expect((await w.connection.fetch(ECHO, init)).status).toBe(503);
      attempts.push(apiCalls(w) - before);
    }

    expect(attempts).toEqual([3, 1, 1, 3]);
  });

  test("is left to the caller when Retry-After is long", async () => {
    const w = await startConnected();
    w.sf.faults.next("api", reply(429, { "retry-after": new Date(w.clock.now() + 60_000).toUTCString() }));

    expect((await w.connection.fetch(ECHO)).status).toBe(429);
    expect(apiCalls(w)).toBe(1);
  });

  test("whose connection dropped is repeated for a read, and never for a write", async () => {
    const w = await startConnected();
    w.sf.faults.next("api", { kind: "drop", when: "after" });
    expect(await w.whoAmI()).toBe("ada");

    w.sf.faults.next("api", { kind: "drop", when: "after" });
    await expect(w.connection.fetch(ECHO, { method: "POST" })).rejects.toMatchObject({ code: "provider_unavailable" });
    expect(apiCalls(w)).toBe(3);
  });

  test("ends at the time limit while it is still connecting", async () => {
    const w = await startConnected();
    let hangUps = 0;
    const silent = createServer((socket) => {
      socket.resume().on("close", () => hangUps++);
      onTestFinished(() => void socket.destroy());
    });
    await once(silent.listen(0, "127.0.0.1"), "listening");
    onTestFinished(() => void silent.close());
    const providers = [apiToken({ id: "acme", apiUrl: `https://127.0.0.1:${(silent.address() as AddressInfo).port}` })];
    const vault = await w.vault({ providers, providerTimeoutMs: 100 });
    await vault.import({ ...ADA, provider: "acme", accessToken: "a-personal-token" });

    await expect(vault.connection({ ...ADA, provider: "acme" }).fetch("/")).rejects.toThrow("(timeout)");
    // undici gives the handshake up only after ten seconds.
    await new Promise((resolve) => setImmediate(() => setImmediate(resolve)));
    expect(hangUps).toBe(0);
  });

  test("ends at the time limit, or at the caller's signal", async () => {
    const w = await startConnected();
    const impatient = (await w.vault({ providerTimeoutMs: 100 })).connection(ADA);
    w.sf.faults.hold("api", "before");
    await expect(impatient.fetch(ECHO)).rejects.toThrow("did not answer (timeout)");

    const gate = w.sf.faults.hold("api", "before");
    const caller = new AbortController();
    const call = w.connection.fetch(ECHO, { signal: caller.signal });
    await gate.arrived;
    caller.abort();
    await expect(call).rejects.toMatchObject({ name: "AbortError" });
  });
});
