import { once } from "node:events";
import { type IncomingMessage, request } from "node:http";
import { json } from "node:stream/consumers";
import { expect, test } from "vitest";
import { oldGrant } from "../from-code/old-system.ts";
import { ADA, ECHO, startConnected } from "../support/connected.ts";

const MIB = 1024 * 1024;

test("uploads past the budget get a 503 at once, small requests go on, and every ending frees its share", async () => {
  const w = await startConnected();
  const { key } = JSON.parse(
    (await w.cli("api-key create --name bot --tenant T1 --provider salesforce --json")).stdout,
  );
  const open = (more: object) => {
    const headers = { authorization: `Bearer ${key}`, "vault-user": "UADA", ...more };
    const sent = request(`${w.app.url}/v1/proxy/salesforce${ECHO}`, { method: "POST", headers, agent: false });
    sent.on("error", () => {}).flushHeaders();
    const reply = new Promise<IncomingMessage>((resolve) => sent.once("response", resolve));
    return { sent, reply };
  };
  const post = async (bytes: number, headers: object = { "content-length": bytes }) => {
    const { sent, reply } = open({ connection: "keep-alive", ...headers });
    sent.end(Buffer.alloc(bytes, "x"));
    await once((await reply).resume(), "end");
    return (await reply).statusCode;
  };
  const fill = async () => {
    // Seven of 4 MiB are one too many, and none has sent a byte of its body.
    const uploads = Array.from({ length: 7 }, () => open({ "content-length": 4 * MIB }));
    const refused = await Promise.race(uploads.map(({ reply }) => reply));
    expect([refused.statusCode, refused.headers["retry-after"]]).toEqual([503, "1"]);
    expect(await json(refused)).toMatchObject({ code: "busy" });
    return uploads;
  };

  const uploads = await fill();

  expect(await post(MIB, { "transfer-encoding": "chunked" })).toBe(503);
  expect(await post(6 * MIB)).toBe(413);
  expect(await post(1000)).toBe(200);
  for (const { sent } of uploads) sent.destroy();
  await expect.poll(() => post(5 * MIB)).toBe(200);
  for (let sent = 0; sent < 7; sent++) expect(await post(5 * MIB)).toBe(200);
});

/** Gives a function that posts 4 MiB as a tenant. */
async function uploader(w: Awaited<ReturnType<typeof startConnected>>, tenantId: string, url = w.app.url) {
  const created = await w.cli(`api-key create --name bot --tenant ${tenantId} --provider salesforce --json`);
  const headers = { authorization: `Bearer ${JSON.parse(created.stdout).key}`, "vault-user": "UADA" };
  return async () => {
    const reply = await fetch(`${url}/v1/proxy/salesforce${ECHO}`, {
      method: "POST",
      headers,
      body: "x".repeat(4 * MIB),
    });
    await reply.arrayBuffer();
    return reply.headers.get("vault-error") ?? reply.status;
  };
}

test("one tenant's uploads to a silent provider leave room for another's", async () => {
  const w = await startConnected({ env: { VAULT_PROVIDER_TIMEOUT_MS: "120000" } });
  await w.app.vault.import({ ...ADA, tenantId: "T2", ...(await oldGrant(w, "bob")) });
  const [greedy, other] = await Promise.all([uploader(w, "T1"), uploader(w, "T2")]);
  const gates = Array.from({ length: 6 }, () => w.sf.faults.hold("api"));

  const held = gates.map(() => greedy());
  await Promise.all(gates.map(({ arrived }) => arrived));

  expect([await greedy(), await greedy(), await other()]).toEqual(["busy", "busy", 200]);
  for (const gate of gates) gate.open();
  expect(await Promise.all(held)).toEqual(Array(6).fill(200));
});

test("an upload to a silent provider times out", async () => {
  const w = await startConnected();
  const impatient = await w.start({ VAULT_PROVIDER_TIMEOUT_MS: "300" });
  const post = await uploader(w, "T1", impatient.url);
  w.sf.faults.hold("api");

  expect(await post()).toBe("provider_unavailable");
  expect(w.logs.at(-1)?.detail).toContain("(timeout)");
});
