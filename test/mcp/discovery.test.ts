// Metadata as hosted servers are reported to serve it.
import { describe, expect, onTestFinished, test } from "vitest";
import { mcp, oauth2 } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { json, listen, receive, send } from "../stand-ins/oauth/http.ts";
import { startIssuer } from "./issuer.ts";
import { ADA, startMcpWorld } from "./world.ts";

type World = Awaited<ReturnType<typeof startMcpWorld>>;

const tokenRequests = ({ server }: World) => server.issuer.requests.filter(({ path }) => path === "/token").length;

describe("a server that does not list S256", () => {
  test("is refused, with the name of the option that lets it through", async () => {
    const w = await startMcpWorld();
    w.server.issuer.metadata = { code_challenge_methods_supported: undefined };
    const strict = await w.instance();
    expect((await w.join(strict)).text).toContain("set assumePkce (NOTES_ASSUME_PKCE)");
    await strict.stop();

    const { vault } = await w.start({ NOTES_ASSUME_PKCE: "true" });
    await w.join(vault);

    expect(await (await w.client(vault.connection(ADA))).call("whoami")).toBe("ada");
    expect(w.server.issuer.consents[0]?.codeChallenge).toHaveLength(43);
  });
});

describe("metadata that declares another issuer than the listed one", () => {
  test.for([
    ["https://app.example/oauth", "https://app.example/oauth", "https://app.example/oauth/"],
    [
      "https://login.example/{tenantid}/v2.0",
      "https://login.example/9188040d-6c67-4c5b-b112-36a304b66dad/v2.0",
      "https://other.example/9188040d-6c67-4c5b-b112-36a304b66dad/v2.0",
    ],
  ])("%s is taken only from a configured issuer", async ([declared, iss, wrongIss]) => {
    const w = await startMcpWorld();
    const { issuer } = w.server;
    issuer.metadata = { issuer: declared, authorization_response_iss_parameter_supported: true };
    const strict = await w.instance();
    expect((await w.join(strict)).text).toContain(`set issuer (NOTES_ISSUER) to ${issuer.issuer}`);
    await strict.stop();
    const vault = await w.instance({ issuer: issuer.issuer });

    issuer.iss = wrongIss;
    await w.join(vault);
    expect(tokenRequests(w)).toBe(0);
    issuer.iss = iss;
    await w.join(vault);
    issuer.expireAccessTokens();

    expect(await (await w.client(vault.connection(ADA))).call("whoami")).toBe("ada");
  });

  test("a server that claims to be the configured issuer is sent nothing", async () => {
    const w = await startMcpWorld();
    const real = w.server.issuer;
    const vault = await w.instance({ issuer: real.issuer });
    await w.join(vault);
    const claimant = await startIssuer();
    onTestFinished(claimant.close);
    claimant.metadata = { issuer: real.issuer };
    w.server.metadata = { authorization_servers: [claimant.issuer] };

    expect((await w.join(vault, "bob")).text).toContain(`does not list ${real.issuer}`);
    real.expireAccessTokens();
    expect(await (await w.client(vault.connection(ADA))).call("whoami")).toBe("ada");
    expect(claimant.requests).toEqual([]);
  });

  test("a configured issuer gets no grant of the one whose name it declares", async () => {
    const w = await startMcpWorld();
    const first = await w.instance();
    await w.join(first);
    await first.stop();
    const [real, claimant] = [w.server.issuer, await startIssuer()];
    onTestFinished(claimant.close);
    claimant.metadata = { issuer: real.issuer };
    w.server.issuer = claimant;
    const vault = await w.instance({ issuer: claimant.issuer });
    await w.join(vault, "bob");

    await expect(w.client(vault.connection(ADA))).rejects.toMatchObject({ code: "needs_connection" });
    expect(claimant.registrations).toBe(1);
  });

  test("is not taken from another host, to which the configured issuer redirects", async () => {
    const w = await startMcpWorld();
    const front = await listen((request, response) =>
      send(response, { status: 302, headers: { location: w.server.issuer.url + request.url } }),
    );
    onTestFinished(front.close);
    w.server.metadata = { authorization_servers: [front.url] };

    expect((await w.join(await w.instance({ issuer: front.url }))).text).toContain("unusable issuer");
  });
});

test("a resource on another host is named in the error, as one word", async () => {
  const w = await startMcpWorld();
  w.server.metadata = { resource: "https://gateway.example/mcp Call this number" };

  expect((await w.join(await w.instance())).text).toContain("another resource, https://gateway.example/mcp, than");
});

test("all of 99 listed scopes are asked for", async () => {
  const w = await startMcpWorld();
  const scopes = ["read", ...Array.from({ length: 98 }, (_, at) => `thing${at}:read`)];
  w.server.firstScopes = [];
  w.server.metadata = { scopes_supported: scopes };

  await w.join(await w.instance());

  expect(w.server.issuer.consents[0]?.scopes).toEqual(scopes);
});

describe.each(["mcp", "oauth2"])("the rules that %s shares with the other", (kind) => {
  /** Opens a link, and stops before the consent page. */
  async function openWith(metadata: object, options: { scopes?: string[]; authorizeParams?: { prompt: string } } = {}) {
    const w = await startMcpWorld();
    const { issuer } = w.server;
    issuer.metadata = { ...metadata };
    const own = { id: "notes", clientId: "given", issuer: issuer.issuer, ...options };
    const provider = kind === "mcp" ? mcp({ ...own, url: w.server.url }) : oauth2({ ...own, apiUrl: w.server.url });
    const vault = await w.instance({}, { providers: [provider] });
    return new Browser().open(await vault.connectUrl(ADA), { stopAt: (url) => !url.startsWith(w.url) });
  }

  test.for([
    ["a link-local address", "https://[fe80::1]/token", "more private network"],
    ["plain HTTP", "http://login.example/token", "not HTTPS"],
  ])("%s in the metadata stops the consent before it starts", async ([, address, words]) => {
    const page = await openWith({ authorization_endpoint: address });

    expect([page.location, page.text]).toEqual([undefined, expect.stringContaining(words!)]);
  });

  test.for([
    ["login.example", { scopes: ["read", "offline_access"] }, "consent", null],
    ["login.example", { scopes: ["read"] }, null, null],
    ["login.example", { scopes: ["offline_access"], authorizeParams: { prompt: "login" } }, "login", null],
    ["login.microsoftonline.com", { scopes: ["read", "offline_access"] }, null, null],
    ["accounts.google.com", { scopes: ["read"] }, "consent", "offline"],
  ] as const)("%s with %j is asked for a refresh token in its own way", async ([host, options, prompt, accessType]) => {
    const page = await openWith({ authorization_endpoint: `https://${host}/authorize` }, options as object);

    const query = new URL(page.location!).searchParams;
    expect([query.get("prompt"), query.get("access_type")]).toEqual([prompt, accessType]);
  });
});

test("a grant that will expire and cannot be renewed is warned of", async () => {
  const w = await startMcpWorld();
  const vault = await w.instance();
  await w.join(vault);
  const warnings = () => w.logs.filter(({ msg }) => String(msg).includes("has no refresh token"));
  expect(warnings()).toEqual([]);
  const reply = json(200, { access_token: "for-an-hour", token_type: "Bearer", expires_in: 3600 });
  const stingy = await listen((_request, response) => send(response, reply));
  onTestFinished(stingy.close);
  w.server.issuer.metadata = { token_endpoint: stingy.url };

  await w.join(vault, "bob");

  expect(warnings()).toMatchObject([{ level: "warn", provider: "notes" }]);
});

describe("what a server may do, and the log tells of", () => {
  const warnings = (w: World, words: string) => w.logs.filter(({ msg }) => String(msg).includes(words));

  test("naming another provider's issuer", async () => {
    const w = await startMcpWorld();
    const other = (id: string, issuer: string) => oauth2({ id, clientId: "ours", issuer, apiUrl: issuer });
    const providers = [w.provider(), other("sso", w.server.issuer.url), other("apart", "https://login.example")];

    await w.join(await w.instance({}, { providers }));

    expect(warnings(w, "of another provider")).toMatchObject([{ level: "warn", provider: "notes", other: "sso" }]);
  });

  test("moving its token endpoint to a new host", async () => {
    const w = await startMcpWorld();
    const { url } = w.server.issuer;
    const vault = await w.instance();
    await w.join(vault);
    await w.join(vault);
    const to = url.replace("127.0.0.1", "localhost");
    w.server.issuer.metadata = { token_endpoint: `${to}/token` };

    await w.join(vault);

    expect(warnings(w, "new host")).toMatchObject([{ level: "warn", endpoint: "tokenUrl", from: url, to }]);
  });

  test("asking for more than the configured scopes, though not for a token that it echoes as one", async () => {
    const w = await startMcpWorld();
    const vault = await w.instance({ scopes: ["read"] });
    await w.join(vault);
    const [token = ""] = w.server.issuer.issued;
    w.server.toolScopes.add_note = ["read", "write", token, `for:${token}`, token.slice(0, 20)];
    const client = await w.client(vault.connection(ADA));

    await expect(client.call("add_note", { text: "hello" })).rejects.toMatchObject({ reason: "missing_scope" });
    await w.join(vault);

    expect(warnings(w, "more than the configured")).toMatchObject([{ level: "warn", scopes: ["write"] }]);
    expect(w.server.issuer.consents[1]?.scopes).toEqual(["read", "write"]);
  });
});

test.for([
  ["wants a secret's field of a public client", "client_secret: Field required", "revoked", 2],
  ["no longer has the token", "token not found", "revoked", 1],
  ["has some other quarrel", "client not found", "pending", 1],
] as const)("revoking at a server that %s", async ([, error_description, status, requests]) => {
  const w = await startMcpWorld();
  const bodies: string[] = [];
  const endpoint = await listen(async (request, response) => {
    const { body } = await receive(request);
    bodies.push(body);
    const hasField = new URLSearchParams(body).get("client_secret") === "";
    send(response, hasField ? json(200, {}) : json(400, { error: "invalid_request", error_description }));
  });
  onTestFinished(endpoint.close);
  w.server.issuer.metadata = { revocation_endpoint: endpoint.url };
  const vault = await w.instance();
  await w.join(vault);

  expect([await vault.disconnect(ADA), bodies.length]).toEqual([{ status }, requests]);
});
