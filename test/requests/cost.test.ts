// What a request costs the database, counted where statements enter the driver.
import Sqlite from "better-sqlite3";
import { expect, onTestFinished, test, vi } from "vitest";
import { saying } from "../agents/agent.ts";
import { emptyDatabase } from "../support/database.ts";
import { host, whoAmI } from "../support/host.ts";
import { storeAt, ticket } from "../support/store.ts";
import { startAppWorld } from "../support/world.ts";

/** Each statement from now on, as its verb and table. The look for signals goes by the clock, and is left out. */
function watchStatements(): () => string[] {
  const db = new Sqlite(":memory:");
  const statement = Object.getPrototypeOf(db.prepare("SELECT 1"));
  db.close();
  const spies = ["all", "get", "run", "iterate"].map((method) => vi.spyOn(statement, method));
  onTestFinished(() => void vi.restoreAllMocks());
  return () =>
    spies
      .flatMap((spy) => (spy.mock.contexts as Sqlite.Statement[]).map(({ source }) => source))
      .filter((sql) => !sql.includes(`"dueAt" = 0`))
      .map((sql) => [/\w+/.exec(sql)?.[0], sql.match(/vault_\w+/g)?.at(-1)].join(" ").trim());
}

test("/user with a live token costs one read and no write", async () => {
  const w = await startAppWorld({ database: "sqlite" });
  await w.connect(w.ada, "ada");
  await w.app.stop();
  const app = await w.start();

  const statements = watchStatements();
  expect((await w.say(w.ada, "/user whoami@example.com")).text).toContain("Seen by ada");
  // Whatever the first left for later is counted too.
  await w.say(w.ada, "/user whoami@example.com");
  expect(statements()).toEqual(["SELECT vault_connection", "SELECT vault_connection"]);
  await app.stop();
});

test("an event that only reads costs one read, and a row that is written twice", async () => {
  const w = await startAppWorld({ database: "sqlite" });
  await w.connect(w.ada, "ada");
  await w.app.stop();
  const { app, vault } = await host(w);
  app.message(vault.require("salesforce"), async ({ context }) => {
    await context.vault.reply(await whoAmI(context.connections.salesforce));
  });

  const statements = watchStatements();
  await w.ada.dm("go");
  await w.ada.next(saying("I am ada"));
  await expect
    .poll(() => statements().filter((one) => one.includes("vault_")))
    .toEqual(["SELECT vault_connection", "INSERT vault_ticket", "UPDATE vault_ticket"]);
});

test("rows that are written at the same moment share one commit", async () => {
  const { tickets } = await storeAt(await emptyDatabase("sqlite"));
  const statements = watchStatements();
  const added = await Promise.all(Array.from({ length: 50 }, (_, at) => tickets.addIfAbsent(ticket(String(at)))));

  expect(added).toEqual(Array(50).fill(true));
  expect(statements().filter((one) => one === "COMMIT")).toHaveLength(1);
});
