import { createSecretKey, type KeyObject, randomBytes } from "node:crypto";
import { VaultError } from "../errors.ts";
import { randomToken } from "./tokens.ts";

export interface MasterKey {
  readonly id: string;
  readonly key: KeyObject;
}

/** The first key seals; all of them open. */
export type Keyring = readonly [MasterKey, ...MasterKey[]];

const ADVICE = "Make one with `bolt-vault keys generate`.";

/** Reads `ID:KEY,ID:KEY…`. Throws `invalid_config`, naming a bad entry by its position so that no key is printed. */
export function parseKeyring(text: string): Keyring {
  const entries = text.split(/[,\n]/).filter((entry) => entry.trim() !== "");
  const [first, ...rest] = entries.map(parseEntry);
  if (!first) throw new VaultError("invalid_config", `The keyring is empty. ${ADVICE}`);
  if (new Set([first, ...rest].map((key) => key.id)).size < entries.length) {
    throw new VaultError("invalid_config", "Two keys in the keyring have the same ID. Give each key its own.");
  }
  return [first, ...rest];
}

function parseEntry(entry: string, index: number): MasterKey {
  const [, id, key] = /^\s*([\w.-]{1,32})\s*:\s*([\w-]{43})=?\s*$/.exec(entry) ?? [];
  if (!id || !key) {
    throw new VaultError("invalid_config", `Key ${index + 1} is not ID:KEY with 32 bytes in base64url. ${ADVICE}`);
  }
  return { id, key: createSecretKey(Buffer.from(key, "base64url")) };
}

/** A new `ID:KEY` entry. The ID is random, so that a new key is never mistaken for an old one. */
export function generateKey(): string {
  return `k${randomBytes(4).toString("hex")}:${randomToken()}`;
}
