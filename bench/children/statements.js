// Preloaded to count every statement where it enters the driver, whoever sends it.
import { statements } from "./probe.js";

function watch(prototype, method, describe) {
  const original = prototype[method];
  prototype[method] = function (...args) {
    const [sql, values] = describe(this, ...args);
    const seen = statements.get(sql) ?? { sql, values, count: 0 };
    seen.count++;
    statements.set(sql, seen);
    return original.apply(this, args);
  };
}

if (process.env.DATABASE_URL.startsWith("file:")) {
  const { default: Sqlite } = await import("better-sqlite3");
  const statement = Object.getPrototypeOf(new Sqlite(":memory:").prepare("SELECT 1"));
  const { bind } = statement;
  statement.bind = function (...values) {
    this.boundValues = values;
    return bind.apply(this, values);
  };
  for (const method of ["run", "get", "all", "iterate"]) {
    watch(statement, method, ({ source, boundValues }, ...values) => [source, (boundValues ?? values).flat()]);
  }
  watch(Sqlite.prototype, "exec", (_, sql) => [sql, []]);
} else {
  const { default: pg } = await import("pg");
  watch(pg.Client.prototype, "query", (_, query, values) => [
    query.text ?? query,
    Array.isArray(values) ? values : (query.values ?? []),
  ]);
}
