// A file as text, in whatever encoding it was saved, to be read from its start more than once.

import { createReadStream } from "node:fs";
import { stat } from "node:fs/promises";
import { buffer } from "node:stream/consumers";
import { codeOf, VaultError } from "../../../errors.ts";
import { encodingOf } from "../env-file.ts";

export interface Source {
  /** The first 64 KB or so. */
  head: string;
  /** Pieces of text, with every line ending as `\n`. */
  read(): AsyncIterable<string>;
}

/** `-` is standard input. A pipe cannot be read twice, so it is held in memory. Throws `invalid_argument`. */
export async function openSource(path: string): Promise<Source> {
  try {
    const isFile = path !== "-" && (await stat(path)).isFile();
    const held = isFile ? undefined : await buffer(path === "-" ? process.stdin : createReadStream(path));
    const read = (): AsyncIterable<string> => decode(held ? [held] : createReadStream(path));
    for await (const head of read()) return { head: head.slice(0, 65_536), read };
    return { head: "", read };
  } catch (error) {
    if (error instanceof VaultError) throw error;
    throw new VaultError(
      "invalid_argument",
      `${path} could not be read (${codeOf(error)}). Check its name and permissions.`,
    );
  }
}

async function* decode(chunks: AsyncIterable<Buffer> | Buffer[]): AsyncIterable<string> {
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
