import { expect, test } from "vitest";
import { startWorld } from "../support/world.ts";

const CREATE = "api-key create --name bot --tenant T1 --json --provider";

test("a key can be made for a provider that only code defines, and a mistyped one leads to the way", async () => {
  const w = await startWorld();
  const inCode = { SALESFORCE_CLIENT_ID: undefined, SALESFORCE_CLIENT_SECRET: undefined };

  const made = await w.cli(`${CREATE} salesforce`, inCode);
  expect(made).toMatchObject({ code: 0, stderr: expect.stringContaining("your code must define salesforce") });
  const headers = { authorization: `Bearer ${JSON.parse(made.stdout).key}`, "vault-user": "UADA" };
  const response = await (await w.vault()).handleRequest(new Request(`${w.url}/v1/proxy/salesforce/x`, { headers }));
  expect(await response.json()).toMatchObject({ reason: "not_connected" });

  expect(await w.cli(`${CREATE} linear`)).toMatchObject({
    code: 1,
    stderr: expect.stringMatching(/Those that are: salesforce.*CUSTOM_PROVIDERS/),
  });
  expect(await w.cli(`${CREATE} linear,acme`, { CUSTOM_PROVIDERS: "linear,acme" })).toMatchObject({ code: 0 });
  expect(await w.cli(`${CREATE} no/id`, inCode)).toMatchObject({ code: 1 });
});

test("a built-in provider in CUSTOM_PROVIDERS is named, with settings that work in its place", async () => {
  const w = await startWorld();

  const { stderr } = await w.cli("revoke --all", { CUSTOM_PROVIDERS: "linear,s3cret/value" });

  expect(stderr).toMatch(/lists linear.*LINEAR_CLIENT_ID.*linear_tools.*LINEAR_TOOLS_MCP_URL/);
  expect(stderr).not.toContain("s3cret");
  const advised = { CUSTOM_PROVIDERS: "linear_tools", LINEAR_TOOLS_MCP_URL: `${w.url}/mcp` };
  expect((await w.cli("revoke --all", advised)).stderr).toContain("never been used");
});
