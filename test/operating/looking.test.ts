// What only looks leaves an earlier release's database as it is, so that release can still start on it.
import { copyFileSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import facts10 from "../fixtures/release-1.0/facts.json" with { type: "json" };
import facts11 from "../fixtures/release-1.1/facts.json" with { type: "json" };
import { DATABASES, scratchFolder } from "../support/database.ts";
import { startWorld } from "../support/world.ts";

describe.each(DATABASES)("on %s", (database) => {
  test.each([
    ["1.0", facts10],
    ["1.1", facts11],
  ])("no command that only looks, or is not confirmed, changes the database of release %s", async (release, facts) => {
    const w = await startWorld({ database });
    const fixture = (name: string) => new URL(`../fixtures/release-${release}/${name}`, import.meta.url);
    if (database === "sqlite") copyFileSync(fixture("sqlite.db"), w.databaseUrl.slice("file:".length));
    else await w.sql(readFileSync(fixture("postgresql.sql"), "utf8"));
    const content = async () => {
      if (database === "sqlite") return readFileSync(w.databaseUrl.slice("file:".length)).toString("hex");
      const tables = await w.sql("SELECT tablename FROM pg_tables WHERE schemaname = 'bolt_vault' ORDER BY 1");
      return Promise.all(tables.map(({ tablename }) => w.sql(`SELECT * FROM ${tablename} ORDER BY 1`)));
    };
    const csv = join(scratchFolder(), "tokens.csv");
    writeFileSync(csv, "tenant_id,user_id,provider,refresh_token\nT1,UADA,salesforce,one\nT1,UNEW,salesforce,two\n");
    const before = await content();

    for (const [line, code, says] of [
      ["doctor", 0, /earlier release's.*They fit the database/s],
      ["audit", 0, /"action":"connected"/],
      ["keys status", 0, /opens +[1-9]/],
      ["keys rotate --dry-run", 0, /Would re-seal [1-9]/],
      ["api-key list", 0, /salesforce|no API keys/],
      [`import ${csv} --dry-run`, 0, /Would import 1 of 2/],
      ["erase --tenant T1", 1, /This erases.*Nothing was changed/s],
      ["revoke --all", 1, /This ends.*Nothing was changed/s],
    ] as const) {
      // The first key is new to the database.
      const { stdout, stderr, ...ended } = await w.cli(line, { VAULT_KEYS: `${w.key},${facts[database].keys}` });
      expect([line, ended.code, stdout + stderr]).toEqual([line, code, expect.stringMatching(says)]);
      expect(await content(), line).toEqual(before);
    }
  });
});
