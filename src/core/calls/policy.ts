// The developer's say over every call.

import { loggable } from "../../errors.ts";
import { TEAM } from "../../owner.ts";
import { within } from "../../time.ts";
import type { Core } from "../core.ts";
import type { Policy, PolicyAnswer, PolicyCall } from "../policy.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { declared } from "../registry/providers.ts";
import type { Caller } from "../requests/caller.ts";
import { apiBase } from "./address.ts";
import { argumentsOf } from "./content.ts";
import { literalPath, normalizedPath, pathBelow } from "./path.ts";
import { type PreparedCall, TAKING_A_TOKEN } from "./prepare.ts";

export interface Ruling extends Omit<PolicyAnswer, "decision"> {
  decision: PolicyAnswer["decision"] | "failed";
}

const STRICTEST_FIRST = ["failed", "deny", "ask", "allow"];

/** Asks about each method and path that a server may read, and gives the strictest answer. A promise only if given one. */
export function consult(
  core: Core,
  policy: Policy,
  { actor, conversation, log }: Caller,
  { row, grant }: OpenedConnection,
  call: PreparedCall,
  url: URL,
): Ruling | Promise<Ruling> {
  const { tenantId, userId, provider } = row;
  const { writes, tool } = call;
  const settings = declared(core, provider);
  const base = apiBase(settings, grant);
  const owner = userId === TEAM ? { tenantId, provider, team: true as const } : { tenantId, provider, userId };
  const isToken = call === TAKING_A_TOKEN;
  const args = argumentsOf(call);
  const seen = {
    ...{ ...owner, actor, channelId: conversation?.channelId, url: isToken ? base : url.href, writes },
    ...(conversation?.threadId !== undefined && { threadId: conversation.threadId }),
    ...(tool !== undefined && { tool }),
    ...(args !== undefined && { args }),
  };
  const threw = (error: unknown): Ruling => {
    log.error({ provider, ...loggable(error) }, "the policy threw");
    return { decision: "failed" };
  };
  const read = (given: unknown): Ruling => {
    const ruling = rulingOf(given);
    if (!ruling) log.error({ provider }, 'the policy must give "allow", "deny" or "ask", within providerTimeoutMs');
    return ruling ?? { decision: "failed" };
  };
  const ask = (asked: PolicyCall): Ruling | Promise<Ruling> => {
    try {
      const given = policy(asked);
      const isLater = typeof given === "object" && given !== null && "then" in given;
      return isLater ? within(core.settings.timeoutMs, Promise.resolve(given)).then(read).catch(threw) : read(given);
    } catch (error) {
      return threw(error);
    }
  };
  const paths = isToken ? [undefined] : [literalPath, normalizedPath].map((reading) => pathBelow(base, url, reading));
  const rulings = [...new Set([call.method, ...call.otherMethods])].flatMap((method) =>
    [...new Set(paths)].map((path) => ask({ ...seen, method, ...(path && { path }) })),
  );
  const isNow = (ruling: Ruling | Promise<Ruling>): ruling is Ruling => !(ruling instanceof Promise);
  return rulings.every(isNow) ? strictest(rulings) : Promise.all(rulings).then(strictest);
}

function rulingOf(given: unknown): Ruling | undefined {
  const { decision, reason, summary, remember } = typeof given === "string" ? { decision: given } : Object(given);
  if (decision !== "allow" && decision !== "deny" && decision !== "ask") return undefined;
  const text = (value: unknown): string | undefined => (typeof value === "string" && value.slice(0, 500)) || undefined;
  return {
    decision,
    reason: text(reason),
    summary: text(summary),
    remember: remember === "thread" ? remember : undefined,
  };
}

/** Of equals the last, which is about the method that the server may go by. */
function strictest(rulings: Ruling[]): Ruling {
  const rank = ({ decision }: Ruling): number => STRICTEST_FIRST.indexOf(decision);
  return rulings.reduce((kept, next) => (rank(next) <= rank(kept) ? next : kept));
}
