// Which migrations a database has had, and whether this release may use it.
// Releases 1.0 and 1.1 refuse any name in `vault_migration` that they do not know. So later migrations are recorded in
// `vault_migration_2`, where they do not look, each with the oldest release that may still use the database.
import { VaultError } from "../errors.ts";
import { MIGRATIONS } from "./generated/migrations.ts";
import { MODELS } from "./generated/models.ts";
import { VERSION } from "./release.ts";

export interface Applied {
  name: string;
  oldestRelease?: string | null;
}

export const LEDGERS = ["vault_migration", "vault_migration_2"];

/** Both databases give a migration the same name. */
export function isKnownMigration(name: string): boolean {
  return MIGRATIONS.sqlite.some((migration) => migration.name === name);
}

/** The names of the applied migrations that this release knows. Throws `database_too_new` if another shuts it out. */
export function checkApplied(applied: Applied[]): string[] {
  for (const { name, oldestRelease } of applied.filter(({ name }) => !isKnownMigration(name))) {
    const needed = /^\d+\.\d+\.\d+$/.exec(oldestRelease ?? "")?.[0];
    if (needed && needed.localeCompare(VERSION, "en", { numeric: true }) <= 0) continue;
    throw new VaultError(
      "database_too_new",
      `A newer bolt-vault has migrated this database (${name}). Nothing was changed. Upgrade bolt-vault${needed ? ` to ${needed} or later` : ""} to use it.`,
    );
  }
  return applied.map(({ name }) => name).filter(isKnownMigration);
}

/** For each migration still to apply, in order, a script that applies it and records it. */
export function missingScripts(database: "sqlite" | "postgresql", applied: string[]): string[] {
  return MIGRATIONS[database]
    .filter(({ name }) => !applied.includes(name))
    .map(({ name, sql, oldestRelease }) =>
      oldestRelease
        ? `${sql}
           CREATE TABLE IF NOT EXISTS vault_migration_2 (name TEXT NOT NULL PRIMARY KEY, "oldestRelease" TEXT NOT NULL);
           INSERT INTO vault_migration_2 (name, "oldestRelease") VALUES ('${name}', '${oldestRelease}')`
        : `${sql}
           CREATE TABLE IF NOT EXISTS vault_migration (name TEXT NOT NULL PRIMARY KEY);
           INSERT INTO vault_migration (name) VALUES ('${name}')`,
    );
}

/** Columns by model, as Prisma's `omit` takes them. */
export type Absent = Record<string, Record<string, true>>;

/** The models' columns that are not among `present`, where each is written `table.column`. */
export function absentColumns(present: string[]): Absent {
  return Object.fromEntries(
    MODELS.map(({ name, model, columns }) => {
      const absent = columns.filter((column) => !present.includes(`${name}.${column.name}`));
      return [model, Object.fromEntries(absent.map((column) => [column.name, true]))];
    }),
  );
}

/** Whether an earlier release has used the database, and this one has yet to migrate it. */
export function isBehind(applied: string[]): boolean {
  return applied.length > 0 && applied.length < MIGRATIONS.sqlite.length;
}
