import { z } from "zod";
import type { Connection } from "../../index.ts";
import { type Lookup, LookupError, type Match, readJson, unexpected } from "./lookup.ts";

const KINDS = ["Contact", "Lead"] as const;
/** Zoho's search can also return near matches, which are dropped here, so it is asked for more than are shown. */
const PAGE_SIZE = 25;

const text = z.string().nullish();
const named = z.object({ name: text }).nullish();
const found = z.object({
  data: z.array(
    z.looseObject({
      id: z.string(),
      Full_Name: text,
      Email: text,
      Title: text,
      Designation: text,
      Phone: text,
      Company: text,
      Account_Name: named,
      Owner: named,
    }),
  ),
});
const noAccess = z.object({ code: z.enum(["NO_PERMISSION", "OAUTH_SCOPE_MISMATCH"]) });

export const lookUpZoho: Lookup = async (connection, address) => {
  const results = await Promise.all(KINDS.map((kind) => search(connection, kind, address)));
  const closed = KINDS.filter((_, index) => !results[index]);
  if (closed.length === KINDS.length) {
    throw new LookupError("Zoho CRM does not let you search Contacts or Leads. Ask your Zoho admin for access.");
  }
  return {
    matches: results.flatMap((matches) => matches ?? []),
    notes: closed.map((kind) => `${kind}s were not searched: Zoho CRM does not allow it with this connection.`),
  };
};

/** Undefined if the person's profile, or the grant's scopes, leave this module out. */
async function search(
  connection: Connection,
  kind: (typeof KINDS)[number],
  address: string,
): Promise<Match[] | undefined> {
  const query = `email=${encodeURIComponent(address)}&per_page=${PAGE_SIZE}`;
  const response = await connection.fetch(`/crm/v8/${kind}s/search?${query}`);
  if (response.status === 204) return [];
  const json = await readJson(response);
  if (noAccess.safeParse(json).success) return undefined;
  const records = found.safeParse(json).data?.data;
  if (!response.ok || !records) throw unexpected("Zoho CRM", response);

  const site = siteOf(response.url);
  // Zoho searches every e-mail field, and an admin can add those under any name.
  return records
    .filter((record) =>
      Object.values(record).some((value) => typeof value === "string" && value.toLowerCase() === address),
    )
    .map((record) => ({
      kind,
      name: record.Full_Name ?? address,
      title: record.Title ?? record.Designation ?? undefined,
      company: record.Company ?? record.Account_Name?.name ?? undefined,
      email: record.Email ?? address,
      phone: record.Phone ?? undefined,
      owner: record.Owner?.name ?? undefined,
      url: site && `${site}/crm/tab/${kind}s/${encodeURIComponent(record.id)}`,
    }));
}

/** The web app in the API's data centre. Undefined for a sandbox, whose address the API does not reveal. */
function siteOf(apiUrl: string): string | undefined {
  const region = /^https:\/\/www\.zohoapis\.([a-z.]+)\//.exec(apiUrl)?.[1];
  return region && (region === "ca" ? "https://crm.zohocloud.ca" : `https://crm.zoho.${region}`);
}
