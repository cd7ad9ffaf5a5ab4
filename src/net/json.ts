// Reading JSON that came from outside.

/** A parsed JSON object from outside. Its values still have to be checked. */
export type Fields = Readonly<Record<string, unknown>>;

export function parseJson(text: string): unknown {
  try {
    return JSON.parse(text.trimStart());
  } catch {
    return undefined;
  }
}

/** The non-empty string or the number at `path` in outside JSON, as text. */
export function textAt(json: unknown, ...path: (string | number)[]): string | undefined {
  const value = path.reduce<unknown>(
    (at, key) => (typeof at === "object" && at ? Reflect.get(at, key) : undefined),
    json,
  );
  return typeof value === "number" || (typeof value === "string" && value !== "") ? String(value) : undefined;
}

/** Far beyond any real message, and far below what would overflow the stack of whatever walks it. */
export const MAX_JSON_DEPTH = 200;

/** What one pass over a JSON text tells, without building it. It stops where the text is too deep. */
export function surveyJson(text: string): { keys: number; isTooDeep: boolean } {
  let [keys, depth, inString] = [0, 0, false];
  for (let at = 0; at < text.length && depth <= MAX_JSON_DEPTH; at++) {
    const char = text[at];
    if (char === '"') inString = !inString;
    else if (inString) at += Number(char === "\\");
    else if (char === ":") keys++;
    else if (char === "[" || char === "{") depth++;
    else if (char === "]" || char === "}") depth--;
  }
  return { keys, isTooDeep: depth > MAX_JSON_DEPTH };
}
