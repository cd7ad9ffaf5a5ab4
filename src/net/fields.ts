// Reading a short reply by what it is, since its headers may be missing or wrong.

import { brotliDecompressSync, inflateRawSync, unzipSync } from "node:zlib";
import { Decompress } from "fzstd";
import { type Fields, parseJson } from "./json.ts";
import { MAX_REPLY_BYTES } from "./reply.ts";

const LIMIT = { maxOutputLength: MAX_REPLY_BYTES };
const GZIP_HEADER_BYTES = 10;
const DECOMPRESSORS: ((bytes: Buffer) => Buffer)[] = [
  (bytes) => unzipSync(bytes, LIMIT),
  // gzip's payload alone, for a trailer that is missing or has more after it.
  (bytes) => inflateRawSync(bytes.subarray(GZIP_HEADER_BYTES), LIMIT),
  unzstd,
  (bytes) => brotliDecompressSync(bytes, LIMIT),
  (bytes) => inflateRawSync(bytes, LIMIT),
];
/** A gateway may compress what is compressed already. */
const MAX_LAYERS = 3;

/**
 * The fields of JSON, a form or flat XML, under any usual compression and in a UTF or Latin-1. A reply that
 * was cut short counts only as JSON, which shows whether its last value is whole.
 */
export function readFields(bytes: Buffer, isWhole = true, layers = MAX_LAYERS): Fields | undefined {
  // UTF-32 reads as UTF-16 with a NUL beside each character.
  const text = bytes.length <= MAX_REPLY_BYTES ? textOf(bytes).replaceAll("\0", "").trim() : "";
  const fields = jsonFields(text) ?? (isWhole ? (formFields(text) ?? xmlFields(text)) : undefined);
  if (fields || layers === 0) return fields;
  for (const decompress of DECOMPRESSORS) {
    try {
      const inner = readFields(decompress(bytes), true, layers - 1);
      if (inner) return inner;
    } catch {
      // It is not compressed in this way, or is too long.
    }
  }
  return undefined;
}

function textOf(bytes: Buffer): string {
  const [first, second] = bytes;
  if (first === 0xfe || first === 0)
    return Buffer.from(bytes.subarray(0, bytes.length & ~1))
      .swap16()
      .toString("utf16le");
  return bytes.toString(first === 0xff || second === 0 ? "utf16le" : "utf8");
}

function jsonFields(text: string): Fields | undefined {
  // A server may print a warning before its answer, or a comment after it.
  const inner = text.includes('_token"') ? text.slice(text.indexOf("{"), text.lastIndexOf("}") + 1) : "";
  const parsed = parseJson(text.replace(/^\)\]\}',?/, "")) ?? parseJson(inner);
  const json: unknown = typeof parsed === "string" ? parseJson(parsed) : Array.isArray(parsed) ? parsed[0] : parsed;
  return typeof json === "object" && json ? (json as Fields) : undefined;
}

function formFields(text: string): Fields | undefined {
  return /^[&?]?\w[\w.%-]*=[^\p{Cc}]*$/u.test(text) ? Object.fromEntries(new URLSearchParams(text)) : undefined;
}

function xmlFields(text: string): Fields | undefined {
  if (!text.startsWith("<")) return undefined;
  const elements = text.matchAll(/<((?:\w+:)?(\w+))(?:\s[^<>]*)?>(?:\s*<!\[CDATA\[([^\]]*)\]\]>\s*|([^<]*))<\/\1>/g);
  const fields = Object.fromEntries(
    [...elements].map(([, , name, data, value = ""]) => [name, (data ?? unescapeXml(value)).trim()]),
  );
  return (fields.access_token ?? fields.refresh_token ?? fields.error) === undefined ? undefined : fields;
}

function unescapeXml(text: string): string {
  const named: Record<string, string> = { amp: "&", lt: "<", gt: ">", quot: '"', apos: "'" };
  return text.replace(
    /&(?:(amp|lt|gt|quot|apos)|#(\d+|x[\da-fA-F]+));/g,
    (_all, name: string, code: string) => named[name] ?? String.fromCharCode(Number(`0${code}`)),
  );
}

function unzstd(bytes: Buffer): Buffer {
  const parts: Buffer[] = [];
  let size = 0;
  const stream = new Decompress((part) => {
    size += part.length;
    if (size > MAX_REPLY_BYTES) throw new RangeError("The reply is too long.");
    parts.push(Buffer.from(part));
  });
  stream.push(bytes, true);
  return Buffer.concat(parts);
}
