import { readFileSync } from "node:fs";
import { codeOf } from "../../errors.ts";

export type Env = Record<string, string | undefined>;

export function readText(path: string): string {
  return decodeText(readFileSync(path));
}

export function encodingOf([first, second]: Uint8Array): string {
  const isBigEndian = (first === 0xfe && second === 0xff) || (first === 0 && second !== 0);
  const isLittleEndian = (first === 0xff && second === 0xfe) || (first !== 0 && second === 0);
  return isBigEndian ? "utf-16be" : isLittleEndian ? "utf-16le" : "utf-8";
}

/** Text as any editor may have saved it: UTF-8 or UTF-16, with or without a mark, any line ending. */
export function decodeText(bytes: Uint8Array): string {
  return new TextDecoder(encodingOf(bytes))
    .decode(bytes)
    .replace(/\r\n?/g, "\n")
    .replace(/[\ufeff\u200b]/g, "")
    .replace(/\cZ\s*$/, "");
}

// dotenv is not used: it skips a line that it cannot read, and cuts a secret short at a "#", both in silence.
const ENTRY =
  /[^\S\n]*(?:#.*|(?:export[^\S\n]+)?([\w.-]+)[^\S\n]*=[^\S\n]*(?:(?:"([^"]*)"|'([^']*)'|[“„]([^”“\n]*)[”“]|‘([^’\n]*)’)[^\S\n]*(?:#.*)?|(?!["'“‘]|[^\S\n])(.*)))?(?:\n|$)/y;

/** The settings in a `.env` file, if there is one. A problem names its line and never its value. */
export function readEnvFile(path: string): { values: Env; problems: string[] } {
  let text: string;
  try {
    text = readText(path);
  } catch (error) {
    const code = codeOf(error);
    return {
      values: {},
      problems: code === "ENOENT" ? [] : [`${path} could not be read (${code}). Check its permissions.`],
    };
  }
  const values: Env = {};
  const problems: string[] = [];
  for (let at = 0; at < text.length; ) {
    ENTRY.lastIndex = at;
    const [entry, name, ...forms] = ENTRY.exec(text) ?? [];
    const value = forms.pop()?.replace(/(^|\s)#.*/, "") ?? forms.find((form) => form !== undefined) ?? "";
    const line = (): string => `Line ${text.slice(0, at).split("\n").length} of ${path}`;
    if (entry === undefined) {
      problems.push(`${line()} is not NAME=value. Check its = and its quotes, or start it with #.`);
    } else if (value.includes("\ufffd")) problems.push(`${line()} is not UTF-8. Save the file as UTF-8.`);
    else if (name) values[name] = value.trim();
    at = entry ? at + entry.length : text.indexOf("\n", at) + 1 || text.length;
  }
  return { values, problems };
}

/** `docker run --env-file` hands a value on as it is written, with its quotes and any comment after them. */
export function unquoted(value: string): string {
  const [, double, single] = /^\s*(?:"([^"]*)"|'([^']*)')(?:\s+#.*|\s*)$/.exec(value) ?? [];
  return double ?? single ?? value;
}
