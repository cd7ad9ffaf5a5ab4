// The headers, parameters and fields by which some servers let one method stand for another.

import type { ApiRequest } from "../../providers/provider.ts";

const WRITE_METHOD = /^(POST|PUT|PATCH|DELETE|MERGE)$/;
/** In a form, in a multipart form and in JSON. */
const METHOD_FIELD = /(?:(?:^|&)(?:_|%5f)method=|name="?_method"?\s+|"_method"\s*:\s*")([a-z%\d]{3,24})/gi;

/** Servers read a dot or a space in a name as an underscore, and an underscore in a header's as a hyphen. */
export function namesAnotherMethod(name: string): boolean {
  return /^[\s._$]+(http)?method\b|^x[-_](http[-_]method|method([-_]override)?$)/i.test(name);
}

/** The methods that a request names beside its own. Undefined if it has no such header, parameter or field. */
export function otherMethods({
  target,
  headers,
  body,
}: Partial<ApiRequest> & { target: string }): string[] | undefined {
  const named = Object.entries(headers ?? {}).flatMap(([name, value]) => (namesAnotherMethod(name) ? value : []));
  // Parsing is spared unless the word is there, or may be: with a letter encoded, or split by what a URL drops.
  if (/method|%[4-7][^0]|[\t\r\n]/i.test(target)) {
    const query = target.includes("?") ? new URL(target.slice(target.indexOf("?")), "http://localhost").search : "";
    // Some servers take a semicolon for a separator.
    for (const [name, value] of new URLSearchParams(query.replaceAll(";", "&"))) {
      const isPlain = name.toLowerCase() === "method" && WRITE_METHOD.test(value.trim().toUpperCase());
      if (isPlain || namesAnotherMethod(name)) named.push(value);
    }
  }
  for (const [, value] of textWithField(body).matchAll(METHOD_FIELD)) {
    const method = new URLSearchParams(`_=${value}`).get("_")?.toUpperCase() ?? "";
    if (WRITE_METHOD.test(method)) named.push(method);
  }
  if (named.length === 0) return undefined;
  const methods = named.flatMap((value) => value.toUpperCase().match(/[A-Z]{1,24}/g) ?? []);
  return [...new Set(methods)].sort((a, b) => Number(WRITE_METHOD.test(b)) - Number(WRITE_METHOD.test(a))).slice(0, 8);
}

/** An upload is not turned into a string unless it may hold such a field. */
function textWithField(body: ApiRequest["body"]): string {
  if (body === undefined || typeof body === "string") return body ?? "";
  const bytes =
    body instanceof ArrayBuffer ? Buffer.from(body) : Buffer.from(body.buffer, body.byteOffset, body.byteLength);
  return bytes.includes("method") ? bytes.toString("latin1") : "";
}
