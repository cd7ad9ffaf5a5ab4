import { expect, onTestFinished, test } from "vitest";
import { createTestVault } from "../../src/testing/index.ts";
import { agentOf, askForWrites } from "./world.ts";

async function startKit() {
  const filed: string[] = [];
  const tools = {
    file: ({ title }: { title: string }, { userId }: { userId: string }) => filed.push(`${userId} ${title}`),
  };
  const kit = await createTestVault({ servers: { linear: { tools } }, policy: askForWrites });
  onTestFinished(() => kit.close());
  kit.app.event("app_mention", kit.vault.onDemand(), async ({ event, context }) => {
    const agent = await agentOf(await context.vault.delegate({ providers: ["linear"] }));
    await context.vault.reply(await agent.call("linear__file", { title: event.text }));
  });
  return { filed, ada: kit.person("UADA") };
}
const texts = (sent: { text?: string }[]) => sent.map(({ text }) => text).join("\n");

test("the kit plays a delegation from Connect to an approved write", async () => {
  const { ada, filed } = await startKit();

  expect(texts(await ada.mention("Bug"))).toContain("Connect your");
  expect([texts(await ada.connect("linear")), filed]).toEqual([expect.stringContaining("Approve"), []]);
  expect(texts(await ada.approve())).toMatch(/^1$/m);
  expect(filed).toEqual([expect.stringMatching(/^UADA .*Bug$/)]);
});

test("the kit presses a delegation's Not now", async () => {
  const { ada, filed } = await startKit();
  await ada.mention("Bug");

  expect([texts(await ada.notNow()), filed]).toEqual([expect.stringContaining("Do not call again"), []]);
});
