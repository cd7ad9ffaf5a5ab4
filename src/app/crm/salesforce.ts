import { z } from "zod";
import type { Connection } from "../../index.ts";
import { type Findings, type Lookup, LookupError, MAX_MATCHES, readJson, unexpected } from "./lookup.ts";

/** The fields that the card can do without, and what it calls them. */
const OPTIONAL_FIELDS = {
  Contact: { Title: "title", "Account.Name": "company", Phone: "phone", "Owner.Name": "owner" },
  Lead: { Title: "title", Company: "company", Phone: "phone", "Owner.Name": "owner" },
};
type Kind = keyof typeof OPTIONAL_FIELDS;

const text = z.string().nullish();
const named = z.object({ Name: text }).nullish();
const results = z.object({
  records: z.array(
    z.object({
      Id: z.string(),
      Name: text,
      Email: text,
      Title: text,
      Phone: text,
      Company: text,
      Account: named,
      Owner: named,
    }),
  ),
});
const errors = z.array(z.object({ errorCode: z.string(), message: z.string().default("") }));

const REFUSALS: Record<string, string> = {
  REQUEST_LIMIT_EXCEEDED:
    "Your Salesforce org has reached its API limit. Try again later, or tell your Salesforce admin.",
  API_DISABLED_FOR_ORG:
    "Your Salesforce user may not use the API. Ask your Salesforce admin for the API Enabled permission.",
  INVALID_SESSION_ID:
    "Salesforce does not let this session use its API. Ask your Salesforce admin to check the app's scopes and its session and IP policies.",
};

export const lookUpSalesforce: Lookup = async (connection, address) => {
  const [contacts, leads] = await Promise.all([
    search(connection, "Contact", address),
    search(connection, "Lead", address),
  ]);
  if (!contacts && !leads) {
    throw new LookupError(
      "Salesforce does not let you search Contacts or Leads by e-mail. Ask your Salesforce admin for access.",
    );
  }
  const hidden = (kind: Kind): Findings => ({
    matches: [],
    notes: [`${kind}s were not searched: Salesforce hides them, or their e-mail, from you.`],
  });
  const both = [contacts ?? hidden("Contact"), leads ?? hidden("Lead")];
  return { matches: both.flatMap((found) => found.matches), notes: both.flatMap((found) => found.notes ?? []) };
};

/** Undefined if the person cannot search this object at all. Naming a hidden field fails a query, so it is dropped. */
async function search(connection: Connection, kind: Kind, address: string): Promise<Findings | undefined> {
  const all = Object.entries(OPTIONAL_FIELDS[kind]);
  // A converted lead lives on as a contact, and would show twice.
  const where = `Email = '${address.replace(/[\\']/g, "\\$&")}'${kind === "Lead" ? " AND IsConverted = false" : ""}`;
  for (let fields = all; ; ) {
    const select = ["Id", "Name", "Email", ...fields.map(([field]) => field)].join(", ");
    const soql = `SELECT ${select} FROM ${kind} WHERE ${where} ORDER BY LastModifiedDate DESC LIMIT ${MAX_MATCHES + 1}`;
    const response = await connection.fetch(`/services/data/v66.0/query?q=${encodeURIComponent(soql)}`);
    const json = await readJson(response);
    const records = response.ok ? results.safeParse(json).data?.records : undefined;
    if (records) {
      const dropped = all.filter((field) => !fields.includes(field)).map(([, label]) => label);
      return {
        notes:
          dropped.length > 0 && records.length > 0
            ? [`Salesforce hides these ${kind} fields from you: ${dropped.join(", ")}.`]
            : [],
        matches: records.map((record) => ({
          kind,
          name: record.Name ?? address,
          title: record.Title ?? undefined,
          company: record.Company ?? record.Account?.Name ?? undefined,
          email: record.Email ?? undefined,
          phone: record.Phone ?? undefined,
          owner: record.Owner?.Name ?? undefined,
          url: new URL(`/${encodeURIComponent(record.Id)}`, response.url).href,
        })),
      };
    }

    const { errorCode = "", message = "" } = errors.safeParse(json).data?.[0] ?? {};
    if (errorCode === "INVALID_TYPE") return undefined;
    if (errorCode !== "INVALID_FIELD") {
      const refusal = Object.hasOwn(REFUSALS, errorCode) && REFUSALS[errorCode];
      throw refusal ? new LookupError(refusal, errorCode) : unexpected("Salesforce", response);
    }
    const culprit = /(?:column|relationship) '(\w+)'/.exec(message)?.[1];
    if (culprit === "Email" || fields.length === 0) return undefined;
    const rest = fields.filter(([field]) => field.split(".")[0] !== culprit);
    fields = rest.length < fields.length ? rest : [];
  }
}
