// Asking a person to connect.

import { z } from "zod";
import { type Need, needOf } from "../../core/access/needs.ts";
import { createLink, links } from "../../core/consent/consent.ts";
import { providerName } from "../../core/registry/providers.ts";
import { parseJson } from "../../net/json.ts";
import type { Person } from "../../owner.ts";
import { type SlackContext, slackBaseUrl } from "./context.ts";
import type { Message } from "./reply.ts";
import { type Offer, type Prompt, promptMessage } from "./views/connect.ts";

/** A button's value. It is not trusted for who the person is: that comes from whoever presses it. */
const buttonValue = z.object({
  provider: z.string(),
  forTeam: z.boolean(),
  extraScopes: z.array(z.string()),
  expiresAt: z.number(),
});

export async function makeOffer(
  slack: SlackContext,
  person: Person,
  need: Need,
  reconnects: boolean,
  channelId?: string,
): Promise<Offer> {
  const { provider, team: forTeam } = need;
  const extraScopes = [...need.scopes];
  const returnUrl =
    channelId &&
    `${slackBaseUrl(slack)}/app_redirect?${new URLSearchParams({ channel: channelId, team: person.teamId })}`;
  const url = await createLink(slack.core, { person, provider, forTeam, extraScopes, returnUrl });
  const value = { provider, forTeam, extraScopes, expiresAt: slack.core.now() + links.lifeMs } satisfies z.infer<
    typeof buttonValue
  >;
  const fitted = JSON.stringify(value).length <= 2000 ? value : { ...value, extraScopes: [] };
  return { service: providerName(slack.core, provider), url, value: JSON.stringify(fitted), reconnects };
}

/** What a pressed link button asked for, if its link has expired. */
export function expiredNeed(slack: SlackContext, value: string): Need | undefined {
  const asked = buttonValue.safeParse(parseJson(value)).data;
  if (!asked || asked.expiresAt > slack.core.now()) return undefined;
  return needOf(asked.provider, { scopes: asked.extraScopes, team: asked.forTeam });
}

/** What a pressed link button offered. */
export function offerIn(value: string): { provider: string; forTeam: boolean } | undefined {
  const asked = buttonValue.safeParse(parseJson(value)).data;
  return asked && { provider: asked.provider, forTeam: asked.forTeam };
}

/** Issues a fresh link for each need. Throws `rate_limited`. */
export async function preparePrompt(
  slack: SlackContext,
  person: Person,
  needs: Need[],
  reason: Prompt["reason"],
  channelId?: string,
): Promise<Prompt> {
  const reconnects = !["not_connected", "asked", "share", "old_link"].includes(reason);
  const offers: Offer[] = [];
  for (const need of needs) offers.push(await makeOffer(slack, person, need, reconnects, channelId));
  return { reason, offers, usesCode: slack.core.settings.proof === "code" };
}

export async function prompt(
  slack: SlackContext,
  person: Person,
  needs: Need[],
  reason: Prompt["reason"],
  channelId?: string,
): Promise<Message> {
  return promptMessage(await preparePrompt(slack, person, needs, reason, channelId));
}
