/** `SELECT fields FROM object [WHERE field = 'text' [AND …]] [ORDER BY field [ASC|DESC], …] [LIMIT n]` */
export interface Query {
  fields: string[];
  object: string;
  where: { field: string; value: string | boolean }[];
  orderBy: { field: string; descending: boolean }[];
  limit: number;
}

export class QueryError extends Error {
  readonly errorCode: "MALFORMED_QUERY" | "INVALID_FIELD" | "INVALID_TYPE";

  constructor(errorCode: QueryError["errorCode"], message: string) {
    super(message);
    this.errorCode = errorCode;
  }
}

const TOKEN = /\s*('(?:[^'\\\n\r]|\\.)*'|[A-Za-z]\w*(?:\.[A-Za-z]\w*)*|\d+|[,=])/gy;
const KEYWORD = /^(select|from|where|and|or|order|by|asc|desc|limit|true|false|null)$/i;
const ESCAPES: Record<string, string> = { n: "\n", r: "\r", t: "\t", b: "\b", f: "\f", '"': '"', "'": "'", "\\": "\\" };

const malformed = (near = "<EOF>") => new QueryError("MALFORMED_QUERY", `unexpected token: '${near}'`);

export function parseSoql(soql: string): Query {
  const tokens = tokenize(soql.trim());
  const accept = (word: string) => tokens[0]?.toUpperCase() === word && tokens.shift() !== undefined;
  const expect = (word: string) => {
    if (!accept(word)) throw malformed(tokens[0]);
  };
  const take = (pattern: RegExp) => {
    const token = tokens.shift();
    if (token === undefined || !pattern.test(token) || KEYWORD.test(token)) throw malformed(token);
    return token;
  };
  const name = () => take(/^[A-Za-z]/);
  const list = <T>(separator: string, item: () => T) => {
    const items = [item()];
    while (accept(separator)) items.push(item());
    return items;
  };
  const condition = () => {
    const field = name();
    expect("=");
    if (accept("TRUE")) return { field, value: true };
    return { field, value: accept("FALSE") ? false : unquote(take(/^'/)) };
  };
  const ordering = () => ({ field: name(), descending: !accept("ASC") && accept("DESC") });

  expect("SELECT");
  const fields = list(",", name);
  if (new Set(fields.map((field) => field.toLowerCase())).size < fields.length) {
    throw new QueryError("MALFORMED_QUERY", "duplicate field selected");
  }
  expect("FROM");
  const query: Query = { fields, object: name(), where: [], orderBy: [], limit: 2000 };
  if (accept("WHERE")) query.where = list("AND", condition);
  if (accept("ORDER")) {
    expect("BY");
    query.orderBy = list(",", ordering);
  }
  if (accept("LIMIT")) query.limit = Number(take(/^\d+$/));
  if (tokens.length > 0) throw malformed(tokens[0]);
  return query;
}

function tokenize(soql: string): string[] {
  const matches = [...soql.matchAll(TOKEN)];
  const end = matches.reduce((length, [match]) => length + match.length, 0);
  if (end < soql.length) throw malformed(soql.slice(end).trim());
  return matches.map(([match]) => match.trimStart());
}

function unquote(literal: string): string {
  return literal.slice(1, -1).replace(/\\(u[0-9a-f]{4}|.)/gi, (sequence, name: string) => {
    const character = name.length > 1 ? String.fromCharCode(Number.parseInt(name.slice(1), 16)) : undefined;
    const meaning = character ?? ESCAPES[name.toLowerCase()];
    if (meaning === undefined) throw new QueryError("MALFORMED_QUERY", `Invalid string literal: '${sequence}'`);
    return meaning;
  });
}
