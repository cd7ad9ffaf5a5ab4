// `audit --after ID --follow`, as a SIEM would run it.
import pg from "pg";
import { expect, onTestFinished, test } from "vitest";
import { CLI, runNode } from "../support/cli.ts";
import { DATABASES, type DatabaseKind, POSTGRESQL } from "../support/database.ts";
import { startWorld } from "../support/world.ts";

const insert = (detail: string, action = "connected") =>
  `INSERT INTO vault_audit_event (at, action, "tenantId", detail) VALUES (1, '${action}', 'T1', '${detail}')`;
const detailsIn = (lines: string) => lines.split("\n").flatMap((line) => (line ? JSON.parse(line).detail : []));
const SOON = { timeout: 30_000 };

async function start(database: DatabaseKind) {
  const w = await startWorld({ database });
  await w.vault();
  function follow(flags: string) {
    const { child, output, finished } = runNode([CLI, "audit", "--follow", ...flags.split(" ")], w.env);
    onTestFinished(async () => void (child.kill() && (await finished)));
    return { output, details: () => detailsIn(output.stdout) };
  }
  return { w, follow };
}

test.each(DATABASES)("it starts after an ID, filters, and outlasts a database that is away, on %s", async (kind) => {
  const { w, follow } = await start(kind);
  for (const detail of ["a", "b"]) await w.sql(insert(detail));
  const { output, details } = follow("--after 1 --action connected");
  await expect.poll(details, SOON).toEqual(["b"]);
  await w.sql("ALTER TABLE vault_audit_event RENAME TO away");
  await expect.poll(() => output.stderr, SOON).not.toBe("");
  await w.sql("ALTER TABLE away RENAME TO vault_audit_event");
  await w.sql(insert("other", "revoked"));
  await w.sql(insert("c"));

  await expect.poll(details, SOON).toEqual(["b", "c"]);
  expect(detailsIn((await w.cli("audit --after 2")).stdout)).toEqual(["other", "c"]);
});

test.each(POSTGRESQL)("an event that commits after a later one is not skipped, on %s", async (kind) => {
  const { w, follow } = await start(kind);
  const held = new pg.Client(w.databaseUrl);
  await held.connect();
  await held.query("SET search_path = bolt_vault");
  onTestFinished(() => held.end());
  await w.sql(insert("first"));
  const { output, details } = follow("--after 0");
  await expect.poll(details, SOON).toEqual(["first"]);

  await held.query(`BEGIN; ${insert("slow")}`);
  await w.sql(insert("quick"));
  await expect.poll(() => output.stderr, SOON).toContain("Waiting for an open transaction");
  expect(details()).toEqual(["first"]);
  await held.query("COMMIT");
  await expect.poll(details, SOON).toEqual(["first", "slow", "quick"]);

  await held.query(`BEGIN; ${insert("undone")}`);
  await w.sql(insert("last"));
  await held.query("ROLLBACK");
  await expect.poll(details, SOON).toEqual(["first", "slow", "quick", "last"]);
});

test("a position that is no ID is refused, and one beyond the end is remarked on", async () => {
  const { w } = await start(DATABASES[0] ?? "sqlite");
  for (const flags of ["--after=", "--after 1e3", "--follow --until 1d"]) {
    expect(await w.cli(`audit ${flags}`)).toMatchObject({ code: 1, stdout: "" });
  }
  expect((await w.cli("audit --after 99")).stderr).toContain("another database");
});
