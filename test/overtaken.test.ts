// A holder that was held up must not undo what was done meanwhile. The model test has these among its races too.
import { subscribe, unsubscribe } from "node:diagnostics_channel";
import { expect, onTestFinished, test } from "vitest";
import { startConnected } from "./support/connected.ts";
import { genericInstance } from "./support/generic.ts";
import { host, whoAmI as whoIs } from "./support/host.ts";

test("a holder whose lease runs out while it connects sends nothing", async () => {
  const w = await startConnected();
  w.clock.advance({ hours: 3 });
  const rejected = await w.connection.accessToken();
  const sentBefore = w.refreshTokensSent().length;
  w.clock.advance({ minutes: 2 });
  const stall = () => w.clock.advance({ seconds: 50 });
  subscribe("net.client.socket", stall);
  onTestFinished(() => void unsubscribe("net.client.socket", stall));

  await expect(w.connection.accessToken({ rejected })).rejects.toMatchObject({ code: "provider_unavailable" });
  unsubscribe("net.client.socket", stall);
  expect(w.refreshTokensSent()).toHaveLength(sentBefore);

  w.clock.advance({ hours: 3 });
  expect(await w.whoAmI()).toBe("ada");
});

test("within a reuse window, a request that hangs is repeated until one is answered", async () => {
  const w = await startConnected({ salesforce: { reuseWindowMs: 60_000 } });
  const { whoAmI } = await genericInstance(w, { reuseWindowSeconds: 2 }, { now: frozenAt(w.clock.now()) });
  w.sf.expireAccessTokens();
  const gate = w.sf.faults.hold("token", "after");
  w.sf.faults.next("token", { kind: "reply", status: 503 });

  expect(await whoAmI()).toBe("ada");
  gate.open();
  w.clock.advance({ hours: 3 });
  expect(await w.whoAmI()).toBe("ada");
});

test("a holder that returns after its grant was written off leaves nobody without a next step", async () => {
  const w = await startConnected();
  await w.app.stop();
  const holder = await w.spawn();
  w.sf.expireAccessTokens();
  const reply = w.sf.faults.hold("token", "after");
  await w.ada.command("/user whoami@example.com");
  await reply.arrived;
  holder.child.kill("SIGSTOP");
  onTestFinished(() => void holder.child.kill("SIGCONT"));
  reply.open();
  w.clock.advance({ minutes: 2 });

  const { app, vault, url } = await host(w);
  const state = async () => (await w.sql("SELECT state FROM vault_connection"))[0]?.state;
  app.command("/who", vault.require("salesforce"), async ({ ack, context }) => {
    await ack();
    await whoIs(context.connections.salesforce).finally(async () => {
      if (!holder.child.kill("SIGCONT")) return;
      await expect.poll(state).toBe("active");
      await holder.stop();
    });
  });
  w.slack.pointAt(`${url}/slack/events`);
  const ask = async () => (await w.ada.command("/who")).reply({ timeoutMs: 30_000 });

  expect((await ask()).text).toContain("The Salesforce connection changed while this was running");
  // The late reply was stored, but the provider had ended the grant at the second use of its token.
  expect((await ask()).buttons[0]?.label).toContain("Reconnect");
  const deaths = w.logs.filter(({ action }) => action === "grant_dead").map(({ detail }) => detail);
  expect(deaths).toEqual(["reply_lost", "invalid_grant"]);
});

/** So that a slow machine cannot use the window up. */
function frozenAt(time: number): () => number {
  return () => time;
}
