// The stored format is specified in docs/stored-format.md. Its labels and field order can never change.
import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from "node:crypto";
import { VaultError } from "../errors.ts";
import type { Keyring, MasterKey } from "./keyring.ts";

const VERSION = 1;
const SALT_BYTES = 32;
const NONCE_BYTES = 12;
const TAG_BYTES = 16;

/** Where a record belongs. It opens only under the same four values. */
export interface Binding {
  tenantId: string;
  userId: string;
  purpose: string;
  /** What the record is about: a provider's ID, or the hash of a one-time secret. */
  subject: string;
}

export interface Sealed {
  keyId: string;
  sealed: Uint8Array<ArrayBuffer>;
}

/** Encrypts `value` as JSON under the keyring's first key. */
export function seal(keyring: Keyring, binding: Binding, value: unknown): Sealed {
  const [master] = keyring;
  const random = randomBytes(SALT_BYTES + NONCE_BYTES);
  const [salt, nonce] = [random.subarray(0, SALT_BYTES), random.subarray(SALT_BYTES)];
  const header = Buffer.concat([Buffer.of(VERSION, master.id.length), Buffer.from(master.id), salt, nonce]);
  const cipher = createCipheriv("aes-256-gcm", ownerKey(master, salt, binding), nonce, { authTagLength: TAG_BYTES });
  cipher.setAAD(associatedData(header, binding));
  const body = Buffer.concat([cipher.update(JSON.stringify(value)), cipher.final()]);
  return { keyId: master.id, sealed: new Uint8Array(Buffer.concat([header, body, cipher.getAuthTag()])) };
}

/**
 * Decrypts a record. Only `seal` can have written it under this binding, which is why the caller may name its type.
 * Throws `unknown_key`, or `decrypt_failed` without saying which check failed.
 */
export function open<T>(
  keyring: Keyring,
  binding: Binding,
  { keyId, sealed }: { keyId: string; sealed: Uint8Array },
): T {
  const record = Buffer.from(sealed.buffer, sealed.byteOffset, sealed.byteLength);
  const saltAt = 2 + (record[1] ?? 0);
  const nonceAt = saltAt + SALT_BYTES;
  const bodyAt = nonceAt + NONCE_BYTES;
  const tagAt = record.length - TAG_BYTES;
  // A header that disagrees with its row is damage, and must not pass for a key that is missing.
  if (record[0] !== VERSION || tagAt < bodyAt || record.toString("latin1", 2, saltAt) !== keyId) throw unreadable();

  const master = keyring.find((key) => key.id === keyId);
  if (!master) throw new VaultError("unknown_key", `Key ${keyId} is not in the keyring. Add it to every instance.`);
  try {
    const key = ownerKey(master, record.subarray(saltAt, nonceAt), binding);
    // Without authTagLength, Node accepts a tag cut down to four bytes.
    const decipher = createDecipheriv("aes-256-gcm", key, record.subarray(nonceAt, bodyAt), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(associatedData(record.subarray(0, bodyAt), binding));
    decipher.setAuthTag(record.subarray(tagAt));
    const plain = decipher.update(record.subarray(bodyAt, tagAt));
    decipher.final();
    return JSON.parse(plain.toString());
  } catch {
    throw unreadable();
  }
}

function ownerKey(master: MasterKey, salt: Uint8Array, { tenantId, userId }: Binding): Uint8Array {
  // JSON keeps ("T1", "2U") and ("T12", "U") apart, where joined strings would derive one key (RFC 5869 §3.2).
  const info = JSON.stringify(["bolt-vault/v1/owner-key", tenantId, userId]);
  return new Uint8Array(hkdfSync("sha256", master.key, salt, info, 32));
}

function associatedData(header: Buffer, { tenantId, userId, purpose, subject }: Binding): Buffer {
  return Buffer.concat([header, Buffer.from(JSON.stringify([tenantId, userId, purpose, subject]))]);
}

function unreadable(): VaultError {
  return new VaultError("decrypt_failed", "A stored record was altered or damaged. Connecting again replaces it.");
}
