// The vectors were made with WebCrypto from docs/stored-format.md. They must never change.
import fc from "fast-check";
import { expect, test } from "vitest";
import { open, seal } from "../src/crypto/envelope.ts";
import { parseKeyring } from "../src/crypto/keyring.ts";
import { fingerprint } from "../src/crypto/tokens.ts";
import vectors from "./fixtures/vectors.json" with { type: "json" };

const keyring = parseKeyring(vectors.keys);
const { binding, sealed } = vectors.good[0]!;
const stored = (bytes: Uint8Array) => ({ keyId: "k1", sealed: bytes });
const record = Buffer.from(sealed, "base64url");

test.each(vectors.good)("the fixed record of $binding.userId opens", (vector) => {
  expect(open(keyring, vector.binding, stored(Buffer.from(vector.sealed, "base64url")))).toEqual(vector.value);
});

test.each(vectors.bad)("a record with $why does not open", (vector) => {
  expect(() => open(keyring, vector.binding, stored(Buffer.from(vector.sealed, "base64url")))).toThrow(
    expect.objectContaining({ code: "decrypt_failed" }),
  );
});

test("the stored hash of a secret is fixed, and differs by purpose", () => {
  expect(fingerprint(vectors.hash.namespace, vectors.hash.secret)).toBe(vectors.hash.stored);
  expect(fingerprint("state", vectors.hash.secret)).not.toBe(vectors.hash.stored);
});

test("no changed byte and no cut goes unnoticed", () => {
  for (let at = 0; at < record.length; at++) {
    const changed = Buffer.from(record).fill(record[at]! ^ 1, at, at + 1);
    for (const bytes of [changed, record.subarray(0, at)]) {
      expect(() => open(keyring, binding, stored(bytes)), `byte ${at}`).toThrow(
        expect.objectContaining({ code: "decrypt_failed" }),
      );
    }
  }
});

test("a record opens under its own binding and no other, and equal values seal differently", () => {
  const text = fc.string({ unit: "binary" });
  const bindings = fc.record({ tenantId: text, userId: text, purpose: text, subject: text });
  const fields = fc.constantFrom("tenantId", "userId", "purpose", "subject");
  fc.assert(
    fc.property(bindings, fields, text, (own, field, value) => {
      const first = seal(keyring, own, value);
      expect(open(keyring, own, first)).toBe(value);
      expect(seal(keyring, own, value).sealed).not.toEqual(first.sealed);
      expect(() => open(keyring, { ...own, [field]: `${own[field]}x` }, first)).toThrow("altered or damaged");
    }),
    { seed: 1 },
  );
});

test.each([
  "",
  "k1",
  `k1:${"A".repeat(22)}`,
  `k1:${"A".repeat(64)}`,
  "A".repeat(43),
  `${vectors.keys},${vectors.keys}`,
])("the keyring %j is refused without being printed", (text) => {
  expect(() => parseKeyring(text)).toThrow(
    expect.objectContaining({ code: "invalid_config", message: expect.not.stringMatching(/[\w-]{20}/) }),
  );
});
