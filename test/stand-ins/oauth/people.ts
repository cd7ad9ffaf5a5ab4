import { createHash } from "node:crypto";

export interface Person {
  /** A stable number, for a vendor to shape into its own kind of ID. */
  number: number;
  name: string;
  email: string;
}

const NAMES = new Map([
  ["ada", "Ada Lindqvist"],
  ["bob", "Bob Okafor"],
]);

/** The fictional person behind an account name. Every name has one. */
export function personOf(account: string): Person {
  return {
    number: createHash("sha256").update(account).digest().readUIntBE(0, 4),
    name: NAMES.get(account) ?? account,
    email: `${account}@acme.example`,
  };
}
