// Whatever a request leaves running when its response has gone never happens here.
import { fileURLToPath } from "node:url";
import { expect, test } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { ECHO } from "../support/connected.ts";
import { startFrozenWorld } from "../support/frozen.ts";
import { linkIn } from "../support/world.ts";

const FUNCTION = fileURLToPath(new URL("function.js", import.meta.url));

test.each(["Hono", "Hono with waitUntil", "serverless-http"])(
  "through %s, a process that freezes after each response leaves nothing undone, on postgresql",
  async (ADAPTER) => {
    const w = await startFrozenWorld(FUNCTION, { ADAPTER });
    const audited = async (action: string) => {
      await w.lambda.frozen();
      return (await w.sql("SELECT 1 FROM bolt_vault.vault_audit_event WHERE action = ?", action)).length;
    };

    // By a code.
    const { browser, page } = await w.connect(w.ada, "ada", "/whoami");
    expect(await audited("connected")).toBe(1);
    expect((await w.ada.next()).text).toBe("I am ada");
    await browser.open(page.url);
    await w.say(w.ada, "/vault disconnect");
    expect(await audited("revoked")).toBe(1);

    // From a remembered browser, which stops at the callback's redirect so that no later request wakes the process.
    const consent = await browser.open(linkIn(await w.say(w.ada, "/whoami")));
    await browser.submit(consent, "ada", {}, { stopAt: (url) => url.includes("/connect/done") });
    expect(await audited("connected")).toBe(2);
    expect((await w.ada.next()).text).toBe("I am ada");

    // "This is not me" revokes.
    const other = new Browser();
    const code = await w.consent(linkIn(await w.say(w.bob, "/whoami")), "bob", other);
    expect((await other.submit(code, "This is not me")).text).toContain("Nothing was connected");
    expect(await audited("revoked")).toBe(2);
    expect(w.sf.grants("bob")[0]?.ended).toBe("revoked_by_client");

    // The HTTP API, with a refresh.
    const { key } = JSON.parse(
      (await w.cli("api-key create --name bot --tenant T1 --provider salesforce --json")).stdout,
    );
    const call = (method: string, body?: string) =>
      fetch(`${w.url}/v1/proxy/salesforce${ECHO}`, {
        method,
        body,
        headers: { authorization: `Bearer ${key}`, "vault-user": "UADA" },
      });
    const usedBefore = await audited("used");
    w.sf.expireAccessTokens();
    expect(await (await call("POST", "é")).json()).toMatchObject({ account: "ada", body: "é" });
    expect([await audited("refreshed"), await audited("used")]).toEqual([1, usedBefore + 1]);
    expect((await call("HEAD")).status).toBe(200);

    // Upkeep, from a schedule.
    await w.sql(`UPDATE bolt_vault.vault_connection SET "lastUsedAt" = 0`);
    await w.lambda.invoke({ upkeep: true });
    expect(await audited("revoked")).toBe(3);
  },
  120_000,
);
