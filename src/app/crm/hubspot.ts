import { z } from "zod";
import { type Lookup, MAX_MATCHES, readJson, unexpected } from "./lookup.ts";

const text = z.string().nullish();
// The owner is left out: a contact holds only an ID, and the name behind it needs another scope.
const properties = z.object({
  firstname: text,
  lastname: text,
  email: text,
  jobtitle: text,
  company: text,
  phone: text,
});
const found = z.object({ results: z.array(z.object({ properties, url: text })) });

export const lookUpHubSpot: Lookup = async (connection, address) => {
  const response = await connection.fetch("/crm/objects/2026-03/contacts/search", {
    method: "POST",
    idempotent: true,
    headers: { "content-type": "application/json" },
    body: JSON.stringify({
      filterGroups: [{ filters: [{ propertyName: "email", operator: "EQ", value: address }] }],
      properties: Object.keys(properties.shape),
      limit: MAX_MATCHES + 1,
    }),
  });
  const contacts = found.safeParse(await readJson(response)).data?.results;
  if (!response.ok || !contacts) throw unexpected("HubSpot", response);
  return {
    matches: contacts.map(({ properties: contact, url }) => ({
      kind: "Contact",
      name: [contact.firstname, contact.lastname].filter(Boolean).join(" ") || address,
      title: contact.jobtitle ?? undefined,
      company: contact.company ?? undefined,
      email: contact.email ?? undefined,
      phone: contact.phone ?? undefined,
      url: url ?? undefined,
    })),
  };
};
