// No test can have a public server, so these go below the public API. All that they send is aimed at their own server.
import { expect, onTestFinished, test } from "vitest";
import { sendAndLocate } from "../../src/net/send.ts";
import { isWithinReach, type Zone, zoneOf, zoneOfHost } from "../../src/net/zones.ts";
import { blankGrant } from "../../src/oauth/grant.ts";
import { McpClient } from "../../src/oauth/mcp-client.ts";
import { discoverMcp, type McpProvider } from "../../src/oauth/mcp-discovery.ts";
import { register } from "../../src/oauth/mcp-registration.ts";
import { mcp } from "../../src/providers/index.ts";
import { startMcpServer } from "./server.ts";

test.for([
  ["public", "203.0.113.7 172.32.0.1 2001:db8::1 ::ffff:203.0.113.7 64:ff9b::203.0.113.7"],
  ["private", "10.1.2.3 172.31.0.1 192.168.0.1 100.64.0.1 fd12::1 ::ffff:10.1.2.3 ::ffff:a01:203 64:ff9b::a01:203"],
  ["loopback", "127.0.0.1 127.9.9.9 ::1 ::ffff:127.0.0.1"],
  [undefined, "0.0.0.0 :: 169.254.1.1 ::ffff:169.254.1.1 fe80::1 fe80::1%eth0 224.0.0.1 2002:a01:203::1 0x7f.1 name"],
] as const)("the zone %s", ([zone, addresses]) => {
  for (const address of addresses.split(" ")) expect(zoneOf(address), address).toBe(zone);
});

test("a server reaches its own zone and those more public, and one public address makes it public", () => {
  const reached = (zone: Zone) =>
    ["203.0.113.7", "10.1.2.3", "127.0.0.1", "fe80::1"].filter((address) => isWithinReach(zone, address)).length;

  expect([reached("public"), reached("private"), reached("loopback")]).toEqual([1, 2, 3]);
  expect([["10.1.2.3", "203.0.113.7"], ["10.1.2.3", "::1"], []].map(zoneOfHost)).toEqual([
    "public",
    "private",
    "public",
  ]);
});

test.for(["localhost", "127.0.0.1"])(
  "a server that is not on loopback cannot have anything sent to %s",
  async (host) => {
    const server = await startMcpServer();
    onTestFinished(async () => void (await server.close()));
    const provider = mcp({ id: "notes", url: server.url }) as McpProvider;
    const found = await discoverMcp(provider, 20_000);
    const base = server.issuer.url.replace("127.0.0.1", host);
    const settings = { redirectUri: `${base}/callback`, timeoutMs: 20_000, now: Date.now };
    const tryAll = async (reach: Zone) => {
      const urls = { registerUrl: `${base}/register`, tokenUrl: `${base}/token`, revokeUrl: `${base}/revoke` };
      const known = { ...found, ...urls, reach };
      const registration = { by: "registration", issuer: found.issuer, redirectUri: "", id: "unknown" } as const;
      const client = new McpClient(provider, known, [registration], settings);
      const grant = { ...blankGrant(client.provider, []), refreshToken: "made-up" };
      server.issuer.requests.length = 0;
      const codes = [
        await register(provider, known, settings.redirectUri, [], 20_000).catch((error) => error.message),
        (await client.renew(grant)).failure?.code,
        await client.revoke(grant),
      ];
      return { codes, arrived: server.issuer.requests.map(({ path }) => path) };
    };

    expect((await sendAndLocate(new URL(base), {})).zone).toBe("loopback");
    expect((await tryAll("loopback")).arrived).toEqual(["/register", "/token", "/revoke"]);
    for (const reach of ["public", "private"] as const) {
      expect(await tryAll(reach)).toEqual({
        codes: [expect.stringContaining("more private network"), "address_not_allowed", "address_not_allowed"],
        arrived: [],
      });
    }
  },
);
