import { type CrmRecord, recordsVisibleTo } from "./records.ts";
import { parseSoql, QueryError } from "./soql.ts";

type Value = string | boolean | null;
type Columns = Record<string, (record: CrmRecord) => Value>;

const idOf = ({ type, number }: CrmRecord) =>
  `${type === "Lead" ? "00Q" : "003"}${String(number).padStart(12, "0")}AAA`;

const COMMON: Columns = {
  Id: idOf,
  Name: ({ name }) => name,
  Title: ({ title }) => title,
  Email: ({ email }) => email,
  Phone: ({ phone }) => phone,
  MobilePhone: () => null,
  LastModifiedDate: ({ number }) => new Date(Date.UTC(2026, 0, number)).toISOString().replace("Z", "+0000"),
  "Owner.Name": ({ owner }) => owner,
};

const OBJECTS: Record<string, Columns> = {
  Contact: { ...COMMON, "Account.Name": ({ company }) => company },
  Lead: { ...COMMON, Company: ({ company }) => company, Status: () => "Working", IsConverted: () => false },
};

const same = (a: Value, b: Value) =>
  typeof a === "string" && typeof b === "string" ? a.toLowerCase() === b.toLowerCase() : a === b;

/** Runs SOQL as an account that cannot see the `hidden` objects (`Lead`) and fields (`Contact.Phone`). */
export function runQuery(soql: string, account: string, hidden: ReadonlySet<string> | undefined, basePath: string) {
  const query = parseSoql(soql);
  const [type, columns] = Object.entries(OBJECTS).find(([name]) => same(name, query.object)) ?? [];
  if (!type || !columns || hidden?.has(type)) {
    throw new QueryError("INVALID_TYPE", `sObject type '${query.object}' is not supported.`);
  }

  const column = (field: string) => {
    const [name, read] = Object.entries(columns).find(([candidate]) => same(candidate, field)) ?? [];
    const [relation = "", child] = (name ?? field).split(".");
    if (name && read && !hidden?.has(`${type}.${relation}`) && !(child && hidden?.has(relation))) return { name, read };
    const message = child
      ? `Didn't understand relationship '${relation}' in field path.`
      : `No such column '${field}' on entity '${type}'.`;
    throw new QueryError("INVALID_FIELD", message);
  };
  const selected = query.fields.map(column);
  const filters = query.where.map(({ field, value }) => ({ ...column(field), value }));
  const orderings = query.orderBy.map(({ field, descending }) => ({ ...column(field), sign: descending ? -1 : 1 }));

  const matches = recordsVisibleTo(account).filter(
    (record) => record.type === type && filters.every(({ read, value }) => same(read(record), value)),
  );
  for (const { read, sign } of orderings.reverse()) {
    matches.sort((a, b) => sign * String(read(a)).localeCompare(String(read(b))));
  }
  const records = matches.slice(0, query.limit).map((record) => {
    const row: Record<string, unknown> = { attributes: { type, url: `${basePath}/sobjects/${type}/${idOf(record)}` } };
    for (const { name, read } of selected) {
      const [relation = "", child] = name.split(".");
      const value = read(record);
      const attributes = { type: relation === "Owner" ? "User" : relation };
      row[relation] = child && value !== null ? { attributes, [child]: value } : value;
    }
    return row;
  });
  return { totalSize: records.length, done: true, records };
}
