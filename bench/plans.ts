// Asks the database how it runs the statements that a process really sent.
import pg from "pg";
import type { Statement } from "./child.ts";
import type { Database } from "./database.ts";

/** These hold one row for each master key, and one for each migration. */
const TINY = /vault_key_check|vault_migration/;

interface PlanNode {
  "Node Type": string;
  "Index Cond"?: string;
  Plans?: PlanNode[];
}

/** The statements that read the whole of a table or an index, each as its verb and table. */
export async function tableScans({ driver }: Database, statements: Statement[]): Promise<string[]> {
  const queries = statements.filter(({ sql }) => /^\s*(SELECT|UPDATE|DELETE)\b.*vault_/is.test(sql) && !TINY.test(sql));
  if (queries.length === 0) throw new Error("No statement was recorded.");
  const scans = new Set<string>();
  for (const { sql, values } of queries) {
    const table = /vault_\w+/.exec(sql)?.[0];
    const isScan =
      driver instanceof pg.Pool
        ? scansAll(await postgresqlPlan(driver, sql, values, table === "vault_connection"))
        : driver
            .prepare<unknown[], { detail: string }>(`EXPLAIN QUERY PLAN ${sql}`)
            .all(values)
            .some(({ detail }) => /^SCAN (main\.)?vault_/.test(detail));
    if (isScan) scans.add(`${/^\s*(SELECT COUNT|\w+)/i.exec(sql)?.[1]} ${table}`);
  }
  return [...scans];
}

/** PostgreSQL rightly scans a table that is nearly empty here, so there the question is whether an index could serve. */
async function postgresqlPlan(pool: pg.Pool, sql: string, values: unknown[], isFull: boolean): Promise<PlanNode> {
  const client = await pool.connect();
  try {
    await client.query(`BEGIN; SET LOCAL enable_seqscan = ${isFull}`);
    return (await client.query(`EXPLAIN (FORMAT JSON) ${sql}`, values)).rows[0]["QUERY PLAN"][0].Plan;
  } finally {
    await client.query("ROLLBACK");
    client.release();
  }
}

function scansAll(node: PlanNode): boolean {
  const readsRows = /^(Seq|Index|Index Only|Bitmap Index) Scan$/.test(node["Node Type"]);
  return (readsRows && !node["Index Cond"]) || (node.Plans ?? []).some(scansAll);
}
