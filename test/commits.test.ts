// What the store reports as committed is committed, whatever happened to the connection before.
import pg from "pg";
import { describe, expect, test } from "vitest";
import { DATABASES, emptyDatabase, POSTGRESQL, sql } from "./support/database.ts";
import { NO_POOLER, startPooler } from "./support/pooler.ts";
import { storeAt, ticket } from "./support/store.ts";

const LIMITS = { statementMs: 300 };
const ACTIVITY = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND";

const POOLED = NO_POOLER ? [] : POSTGRESQL.map((database) => `${database} behind PgBouncer`);

/** `url` leads straight to the database, whichever way the store goes. */
async function start(route: string, limits = LIMITS) {
  const url = await emptyDatabase(route === "sqlite" ? "sqlite" : "postgresql");
  const store = await storeAt(POOLED.includes(route) ? await startPooler(url) : url, limits);
  const write = (id: string) => store.atomically(({ tickets }) => tickets.add(ticket(id)).then(() => true));
  /** Writes by each path, then sends a rollback down the same connections. Gives what another session sees. */
  async function laterWrites() {
    await store.tickets.add(ticket("plain"));
    await store.atomically(async () => false);
    await write("transaction");
    await store.atomically(async () => false);
    return (await sql(url, "SELECT id FROM vault_ticket ORDER BY id")).map(({ id }) => id);
  }
  return { url, store, write, laterWrites };
}

async function lockTickets(url: string) {
  const locker = new pg.Client(url);
  await locker.connect();
  await locker.query("BEGIN; LOCK TABLE bolt_vault.vault_ticket IN SHARE MODE");
  return () => locker.end();
}

describe.each([...POSTGRESQL, ...POOLED])("on %s", (route) => {
  test("a lock wait past the limit ends at the server too, and undoes nobody's later commit", async () => {
    const { url, store, write, laterWrites } = await start(route);
    const unlock = await lockTickets(url);

    await expect(write("late")).rejects.toMatchObject({ code: "store_unavailable" });
    await expect(store.tickets.add(ticket("later"))).rejects.toMatchObject({ code: "store_unavailable" });
    expect(await sql(url, `${ACTIVITY} wait_event_type = 'Lock'`)).toEqual([]);
    await unlock();

    expect(await laterWrites()).toEqual(["plain", "transaction"]);
  });

  test.each(["cancel", "terminate"])("a statement that an admin %ss undoes nobody's later commit", async (verb) => {
    const { url, write, laterWrites } = await start(route);
    const unlock = await lockTickets(url);
    const failed = expect(write("stopped")).rejects.toMatchObject({ code: "store_unavailable" });
    await sql(url, `SELECT pg_${verb}_backend(pid) FROM (${ACTIVITY} wait_event_type = 'Lock') waiting`);
    await failed;
    await unlock();

    expect(await laterWrites()).toEqual(["plain", "transaction"]);
  });

  test.skipIf(process.getuid?.() !== 0)("a server that freezes in a transaction loses its connection", async () => {
    const { url, store, laterWrites } = await start(route, { statementMs: 1500 });
    // Found beforehand: the server ends a transaction that stays idle while a busy machine looks for its process.
    await store.tickets.byId("warm");
    const backends = await sql(url, `${ACTIVITY} backend_type = 'client backend' AND state = 'idle'`);
    const signal = (name: string) => {
      for (const { pid } of backends) process.kill(Number(pid), `SIG${name}`);
    };

    const frozen = store.atomically(async ({ tickets }) => {
      signal("STOP");
      await tickets.add(ticket("frozen"));
      return true;
    });
    await expect(frozen).rejects.toMatchObject({ code: "store_unavailable" });
    signal("CONT");

    expect(await laterWrites()).toEqual(["plain", "transaction"]);
  });
});

describe.each([...DATABASES, ...POOLED])("on %s", (route) => {
  test("a transaction in which a statement failed is not reported as committed", async () => {
    const { store, laterWrites } = await start(route);

    const committed = await store.atomically(async ({ tickets }) => {
      await tickets.add(ticket("twice"));
      await tickets.add(ticket("twice")).catch(() => {});
      return true;
    });

    expect(committed).toBe(false);
    expect(await laterWrites()).toEqual(["plain", "transaction"]);
  });
});
