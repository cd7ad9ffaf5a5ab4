import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import Sqlite from "better-sqlite3";
import { startPostgres } from "../support/postgres.ts";

export interface Database {
  url: string;
  outageName: string;
  /** Takes the database away until `lasting` ends. */
  outage(lasting: () => Promise<void>): Promise<void>;
  close(): Promise<void>;
}

export const DATABASES = {
  /** A file has no server to restart, so another process holds its write lock instead. */
  async sqlite(): Promise<Database> {
    const folder = mkdtempSync(join(tmpdir(), "bolt-vault-chaos-"));
    const path = join(folder, "vault.db");
    return {
      url: `file:${path}`,
      outageName: "write lock held",
      async outage(lasting) {
        const db = new Sqlite(path).exec("BEGIN IMMEDIATE");
        await lasting().finally(() => db.close());
      },
      close: async () => rmSync(folder, { recursive: true, force: true }),
    };
  },

  async postgresql(): Promise<Database> {
    const { url, stop, start, close } = await startPostgres({ durable: true });
    return { url, outageName: "database restart", outage: (lasting) => stop().then(lasting).then(start), close };
  },
};
