// A file or a pipe as text, in whatever encoding it was saved.

import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { codeOf, VaultError } from "../../../errors.ts";
import { encodingOf } from "../env-file.ts";

export interface Source {
  /** The first 64 KB or so. */
  head: string;
  /** Pieces of text from the start, with every line ending as `\n`. It can be read once. */
  text: AsyncIterable<string>;
  /** In bytes. Zero for a pipe. */
  size: number;
  bytesRead(): number;
}

const HEAD_BYTES = 65_536;
export const MAX_ROW_LENGTH = 1 << 20;

/** `-` is standard input. It and its text throw `invalid_argument`. */
export async function openSource(path: string): Promise<Source> {
  let [size, bytesRead] = [0, 0];
  // A pipe gives what it has, and the first piece must be enough to tell the encoding and the header.
  async function* chunks(): AsyncGenerator<Buffer> {
    let start: Buffer = Buffer.alloc(0);
    try {
      if (path !== "-") ({ size } = await stat(path));
      for await (const chunk of path === "-" ? process.stdin : createReadStream(path)) {
        bytesRead += chunk.length;
        start = Buffer.concat([start, chunk]);
        if (bytesRead < HEAD_BYTES) continue;
        yield start;
        start = Buffer.alloc(0);
      }
    } catch (error) {
      const message = `${path} could not be read (${codeOf(error)}). Check its name and permissions.`;
      throw new VaultError("invalid_argument", message);
    }
    if (start.length > 0) yield start;
  }
  const pieces = withShortLines(decode(chunks()));
  const head = (await pieces.next()).value ?? "";
  async function* text(): AsyncGenerator<string> {
    yield head;
    yield* pieces;
  }
  return { head, text: text(), size, bytesRead: () => bytesRead };
}

async function* withShortLines(pieces: AsyncIterable<string>): AsyncGenerator<string, undefined> {
  let [line, length] = [1, 0];
  for await (const piece of pieces) {
    for (const [at, part] of piece.split("\n").entries()) {
      [line, length] = at === 0 ? [line, length + part.length] : [line + 1, part.length];
      if (length <= MAX_ROW_LENGTH) continue;
      const message = `Line ${line} is longer than 1 MiB, which is the limit for a row. Leave out the large column. Nothing was imported.`;
      throw new VaultError("invalid_argument", message);
    }
    yield piece;
  }
}

async function* decode(chunks: AsyncIterable<Buffer>): AsyncIterable<string> {
  let decoder: InstanceType<typeof TextDecoder> | undefined;
  let endedInReturn = false;
  for await (const chunk of chunks) {
    if (!decoder) refuseBinary(chunk);
    decoder ??= new TextDecoder(encodingOf(chunk), { fatal: encodingOf(chunk) === "utf-8" });
    let text: string;
    try {
      text = decoder.decode(chunk, { stream: true });
    } catch {
      // Every value that matters is ASCII, so which code page it is does not matter.
      decoder = new TextDecoder("latin1");
      text = decoder.decode(chunk);
    }
    yield (endedInReturn ? text.replace(/^\n/, "") : text).replace(/\r+\n|\r/g, "\n").replaceAll("\ufeff", "");
    endedInReturn = text.endsWith("\r");
  }
}

function refuseBinary(start: Buffer): void {
  if (!/^(504b0304|d0cf11e0|1f8b)/.test(start.subarray(0, 4).toString("hex"))) return;
  throw new VaultError(
    "invalid_argument",
    "That is a workbook or an archive. Save it as CSV, or unpack it, and import that.",
  );
}
