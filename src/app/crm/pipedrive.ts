import { z } from "zod";
import { type Lookup, MAX_MATCHES, readJson, unexpected } from "./lookup.ts";

// A search result has no job title, and only the owner's ID.
const person = z.object({
  id: z.number(),
  name: z.string().nullish(),
  phones: z.array(z.string()).nullish(),
  organization: z.object({ name: z.string().nullish() }).nullish(),
});
const found = z.object({
  success: z.literal(true),
  data: z.object({ items: z.array(z.object({ item: person })).nullish() }).nullish(),
});

export const lookUpPipedrive: Lookup = async (connection, address) => {
  const query = `term=${encodeURIComponent(address)}&fields=email&exact_match=true&limit=${MAX_MATCHES + 1}`;
  const response = await connection.fetch(`/api/v2/persons/search?${query}`);
  const reply = found.safeParse(await readJson(response)).data;
  if (!response.ok || !reply) throw unexpected("Pipedrive", response);
  return {
    matches: (reply.data?.items ?? []).map(({ item }) => ({
      kind: "Person",
      name: item.name ?? address,
      company: item.organization?.name ?? undefined,
      email: address,
      phone: item.phones?.[0],
      // The company's own host serves both its API and its pages.
      url: new URL(`/person/${item.id}`, response.url).href,
    })),
  };
};
