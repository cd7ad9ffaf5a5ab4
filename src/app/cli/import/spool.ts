import { randomUUID } from "node:crypto";
import { openSync, readSync, unlinkSync, writeSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { open, seal } from "../../../crypto/envelope.ts";
import { generateKey, parseKeyring } from "../../../crypto/keyring.ts";

const BINDING = { tenantId: "", userId: "", purpose: "spool", subject: "" };

/**
 * Values that are read again later, kept out of memory. They may hold tokens, so they are sealed under a key that only
 * this process has, in a file without a name. What no temporary folder will take stays in memory.
 */
export class Spool<Value> {
  readonly #keyring = parseKeyring(generateKey());
  readonly #pieces: (Uint8Array | { at: number; length: number })[] = [];
  #file: number | undefined;
  #size = 0;

  add(value: Value): void {
    const { sealed } = seal(this.#keyring, BINDING, value);
    const isWritten = this.#write(sealed);
    this.#pieces.push(isWritten ? { at: this.#size, length: sealed.length } : sealed);
    if (isWritten) this.#size += sealed.length;
  }

  *[Symbol.iterator](): Iterator<Value> {
    for (const piece of this.#pieces) {
      const sealed = piece instanceof Uint8Array ? piece : Buffer.alloc(piece.length);
      if (!(piece instanceof Uint8Array)) readSync(Number(this.#file), sealed, 0, piece.length, piece.at);
      yield open<Value>(this.#keyring, BINDING, { keyId: this.#keyring[0].id, sealed });
    }
  }

  #write(bytes: Uint8Array): boolean {
    try {
      if (this.#file === undefined) {
        const path = join(tmpdir(), `bolt-vault-${randomUUID()}`);
        this.#file = openSync(path, "wx+", 0o600);
        unlinkSync(path);
      }
      return writeSync(this.#file, bytes, 0, bytes.length, this.#size) === bytes.length;
    } catch {
      return false;
    }
  }
}
