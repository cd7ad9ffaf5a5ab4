// Databases written by release 1.2, with each kind of record that it added. They must open for good: never rewrite them.
import { copyFileSync, readFileSync } from "node:fs";
import { describe, expect, test } from "vitest";
import { saying, withButtons } from "./agents/agent.ts";
import facts from "./fixtures/release-1.2/facts.json" with { type: "json" };
import { DATABASES } from "./support/database.ts";
import { atCrm, mention, post, startBotOf12, startWorldOf12 } from "./support/release-1.2.ts";

describe.each(DATABASES)("the %s database of release 1.2, once its key is rotated and gone", (database) => {
  const known = facts[database];

  async function startOnIt() {
    const w = await startWorldOf12(database, known.writtenAt);
    const fixture = (name: string) => new URL(`fixtures/release-1.2/${name}`, import.meta.url);
    if (database === "sqlite") copyFileSync(fixture("sqlite.db"), w.databaseUrl.slice("file:".length));
    else await w.sql(readFileSync(fixture("postgresql.sql"), "utf8"));
    const rotation = await w.cli("keys rotate --json", { VAULT_KEYS: `${w.key},${known.keys}` });
    expect(JSON.parse(rotation.stdout)).toMatchObject({ resealed: known.records, unreadable: 0, remaining: 0 });
    const { vault, stop } = await startBotOf12(w);
    // This Slack has to learn of the DM that the cards are in.
    await w.ada.command("/vault help", { in: "dm" }).then((sent) => sent.reply());
    const approve = async (card) => (await w.ada.click(card, "Approve")).reply();
    return { w, vault, stop, approve };
  }

  test("has every new kind of record, and gives back its calls", async () => {
    const { w } = await startOnIt();
    const { stdout } = await w.cli("audit --action call_ended");
    const calls = stdout.trim().split("\n");

    expect((await w.sql("SELECT DISTINCT kind FROM vault_ticket")).map(({ kind }) => kind)).toEqual(
      expect.arrayContaining("allowance call delegation pauses request tool-list".split(" ")),
    );
    expect(calls.map((line) => JSON.parse(line).call)).toMatchObject([
      { method: "POST", path: "/notes", threadId: known.written.event.ts, outcome: "sent", status: 200 },
      { method: "POST", path: "/notes", proposalId: known.proposals.sent, outcome: "sent", status: 200 },
    ]);
  });

  test("resumes the requests that waited, and does not repeat the one that wrote", async () => {
    const { w, stop } = await startOnIt();
    await w.slack.deliver(known.written, { retry: 1 });
    await w.connect(w.bob, "bob");
    const answers = [await w.bob.next(saying("I am")), await w.bob.next(saying("I am"))];
    await stop();

    expect(answers.map(({ text }) => text).sort()).toEqual(["I am bob, as required", "I am bob, on demand"]);
    expect(w.received).toEqual([]);
  });

  test("sends what was approved or allowed, with no new card, and asks about anything else", async () => {
    const { w, vault, approve } = await startOnIt();
    const write = (body: string) => vault.connection(atCrm("UADA")).fetch("/notes", post(body));
    await write("approved");
    await approve(known.cards.open);
    await write("open");
    await w.slack.deliver(mention("UADA", "write more", "2.000001", known.written.event.ts));
    await w.ada.next(saying("Written"));
    expect(w.ada.inbox.filter(withButtons.where)).toEqual([]);

    for (const body of ["approved", "denied"]) {
      const denial = write(body).catch((error) => error.denial);
      await w.ada.click(await w.ada.next(withButtons), "Deny");
      expect(await denial).toBe("denied");
    }
    expect(w.received).toEqual(["at-UADA POST approved", "at-UADA POST open", "at-UADA POST write more"]);
  });

  test("sends its pending proposal once, and remembers how the others ended", async () => {
    const { w, vault, stop, approve } = await startOnIt();
    const { pending, sent, denied } = known.proposals;
    expect(await Promise.all([pending, sent, denied].map(vault.proposal))).toEqual([
      { status: "pending" },
      { status: "sent", httpStatus: 200 },
      { status: "denied" },
    ]);

    await approve(known.cards.proposal);
    await expect.poll(() => vault.proposal(pending)).toEqual({ status: "sent", httpStatus: 200 });
    await approve(known.cards.proposal);
    await stop();
    expect(w.received).toEqual(["at-UADA POST a pending proposal"]);
  });

  test("serves its delegations, within their limits", async () => {
    const { w, vault } = await startOnIt();
    const statusOf = async (token: string, method = "GET") => {
      const headers = { authorization: `Bearer ${token}` };
      return (await vault.handleRequest(new Request(`${w.url}/v1/proxy/crm/notes`, { method, headers }))).status;
    };
    const { ofRequest, ofJob, ofKey, revoked } = known.delegations;

    expect(await Promise.all([ofRequest, ofJob, ofKey].map((token) => statusOf(token)))).toEqual([200, 200, 200]);
    expect([await statusOf(ofJob, "POST"), await statusOf(revoked)]).toEqual([403, 401]);
    expect(w.received).toEqual(["at-UADA GET", "at-UADA GET", "at-UADA GET"]);
  });

  test("holds its pause until that is lifted", async () => {
    const { w, vault } = await startOnIt();
    const read = () => vault.connection(atCrm("UMAL")).fetch("/notes");

    await expect(read()).rejects.toMatchObject({ denial: "paused" });
    expect(await vault.unpause({ tenantId: "T1", userId: "UMAL" })).toEqual({ lifted: true });
    await read();
    expect(w.received).toEqual(["at-UMAL GET"]);
  });
});
