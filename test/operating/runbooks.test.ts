// The operations guide's runbooks, as they are written. The way back to 1.1 is in test/upgrade.
import { expect, test } from "vitest";
import { saying } from "../agents/agent.ts";
import { ADA, ECHO, startConnected } from "../support/connected.ts";
import { host } from "../support/host.ts";
import { followRunbook } from "../support/runbook.ts";
import { startWorld } from "../support/world.ts";

test("who did this?", async () => {
  const w = await startWorld();
  const { app, vault, stop } = await host(w, { vault: { auditCalls: "writes" } });
  app.event("app_mention", vault.require("salesforce"), async ({ context }) => {
    for (const id of ["003XYZ", "003ABC"])
      await context.connections.salesforce.fetch(`${ECHO}/${id}`, { method: "DELETE" });
    await context.vault.reply("done");
  });
  await w.connect(w.ada, "ada");
  await w.ada.mention("tidy up");
  await w.ada.next(saying("done"));
  await stop();

  const lines = (await followRunbook(w, "Who did this?")).trim().split("\n");
  expect(lines.map((line) => JSON.parse(line))).toMatchObject([
    { action: "call", actor: "UADA", call: { method: "DELETE", path: `${ECHO}/003XYZ`, channelId: "CT1GENERAL" } },
    { action: "call_ended", call: { status: 200 } },
    { call: { path: `${ECHO}/003XYZ` } },
    { call: { path: `${ECHO}/003ABC` } },
  ]);
});

test("stop an agent now", async () => {
  const w = await startConnected();
  await w.connect(w.bob, "bob");
  const writers: string[][] = [];
  const write = (userId: string) =>
    w.app.vault
      .connection({ ...ADA, userId })
      .fetch(ECHO, { method: "POST" })
      .then(
        () => [userId],
        () => [],
      );
  await followRunbook(w, "Stop an agent now", async () =>
    writers.push([...(await write("UADA")), ...(await write("UBOB"))]),
  );

  expect(writers).toEqual([[], [], ["UBOB"]]);
});
