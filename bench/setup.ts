// The settings that every process of one run shares.
import { randomBytes } from "node:crypto";
import { salesforce } from "../dist/providers/index.js";
import type { Database } from "./database.ts";

/** A database with this many connections. */
export interface Seeded extends Database {
  size: number;
}

export const MASTER_KEY = randomBytes(32);
export const KEYS = `old:${MASTER_KEY.toString("base64url")}`;
export const ROTATED_KEYS = `new:${randomBytes(32).toString("base64url")},${KEYS}`;
export const SIGNING_SECRET = "bench";
/** The one token of the bare Bolt app. */
export const CONSTANT_TOKEN = "constant.".padEnd(112, "x");

export function vaultOptions(databaseUrl: string, outsideUrl: string) {
  return {
    databaseUrl,
    publicUrl: "http://127.0.0.1",
    keys: KEYS,
    providers: [salesforce({ clientId: "bench", clientSecret: "bench", loginUrl: outsideUrl })],
    logger: { info: () => {}, warn: console.error, error: console.error },
  };
}

/** The whole environment of a child process, so that no setting of the caller's, such as a proxy, reaches it. */
export function environment(databaseUrl: string, outsideUrl: string): Record<string, string> {
  return {
    HOST: "127.0.0.1",
    PORT: "0",
    PUBLIC_URL: "http://127.0.0.1",
    DATABASE_URL: databaseUrl,
    VAULT_KEYS: KEYS,
    SLACK_BASE_URL: outsideUrl,
    SLACK_SIGNING_SECRET: SIGNING_SECRET,
    SLACK_BOT_TOKEN: "xoxb-bench",
    SALESFORCE_CLIENT_ID: "bench",
    SALESFORCE_CLIENT_SECRET: "bench",
    SALESFORCE_LOGIN_URL: outsideUrl,
  };
}
