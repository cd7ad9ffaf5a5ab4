// POST /v1/delegations: an API key's holder makes a narrower token, for one person.

import { mayActAs } from "../../core/access/api-keys.ts";
import type { Core } from "../../core/core.ts";
import { delegateKey } from "../../core/delegations/delegate.ts";
import { parseJson } from "../../net/json.ts";
import { TEAM } from "../../owner.ts";
import { sendJson } from "../exchange.ts";
import type { ApiRequest } from "./api.ts";
import { namedUser } from "./proxy.ts";
import { forbidden, requireMethod } from "./refusals.ts";

export const DELEGATIONS_PATH = "/v1/delegations";

export async function createDelegation(core: Core, { key, exchange, log, overLimit, read }: ApiRequest): Promise<void> {
  if (overLimit) throw overLimit;
  requireMethod(exchange, ["POST"]);
  if (!key) throw forbidden("A delegation cannot make another. Send an API key.");
  const userId = namedUser(exchange, key);
  const fields = Object.entries(parseJson(String(await read())) ?? {});
  const options = fields.map(([name, value]) => [name.replace(/_([a-z])/g, (_, next) => next.toUpperCase()), value]);
  const isAllowed = userId !== TEAM && mayActAs(key, userId);
  const made = isAllowed ? await delegateKey(core, key, userId, Object.fromEntries(options)) : undefined;
  if (made) return sendJson(exchange.res, 201, { token: made.token, mcp_url: made.mcpUrl, expires_at: made.expiresAt });
  core.audit.record(
    "refused",
    { tenantId: key.tenantId, userId },
    { actor: `key:${key.id}`, log, detail: "forbidden" },
  );
  throw forbidden(
    isAllowed
      ? `This key is only for ${key.providers.join(", ")}.`
      : "A delegation is for a person whom this key may act as, and never for the team.",
  );
}
