import { unescape as percentDecode } from "node:querystring";

/**
 * A path as the most forgiving server might read it: decoded until nothing changes, without `;parameters`, dot segments,
 * doubled slashes or a last one. Letter case is kept.
 */
export function normalizedPath(path: string): string {
  let plain = path.replace(/[\t\r\n]/g, "");
  for (let before = "", rounds = 0; plain !== before && rounds < 16; rounds++) {
    before = plain;
    plain = percentDecode(plain).normalize("NFKC");
  }
  const segments: string[] = [];
  for (const part of plain.split(/[/\\]/)) {
    const segment = part.replace(/[;?#\0].*/s, "").trim();
    if (segment === "..") segments.pop();
    else if (segment !== "" && segment !== ".") segments.push(segment);
  }
  return `/${segments.join("/")}`;
}

/** A path as a strict server reads it: decoded once, so that `..%2F` and `;x` are part of a name. */
export function literalPath(path: string): string {
  return `/${percentDecode(path).split("/").filter(Boolean).join("/")}`;
}

/** `url`'s path below `base`, by one of those readings. One that is not below it is given whole. */
export function pathBelow(base: string, url: URL, read: (path: string) => string): string {
  const [path, start] = [read(url.pathname), read(URL.parse(base)?.pathname ?? "")];
  const isBelow = start !== "/" && `${path}/`.toLowerCase().startsWith(`${start}/`.toLowerCase());
  return isBelow ? path.slice(start.length) || "/" : path;
}
