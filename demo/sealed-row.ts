import Database from "better-sqlite3";

interface Row {
  userId: string;
  provider: string;
  state: string;
  version: number;
  /** In hexadecimal. */
  sealed: string;
}

/** Reads the connections as a thief would: straight from the database file, without the key. */
export function readSealedRows(databasePath: string): Row[] {
  const database = new Database(databasePath, { readonly: true });
  try {
    const query = "SELECT userId, provider, state, version, lower(hex(sealed)) AS sealed FROM vault_connection";
    return database.prepare<[], Row>(query).all();
  } finally {
    database.close();
  }
}
