// The answer to a lookup. All that came from a CRM goes into plain_text, where Slack interprets nothing.
import type { VaultContext } from "../../index.ts";
import { type Findings, MAX_MATCHES, type Match } from "./lookup.ts";

type Message = Exclude<Parameters<VaultContext["vault"]["reply"]>[0], string>;
type Block = NonNullable<Message["blocks"]>[number];

/** What one CRM said, or why it could not. */
export type Answer = { service: string } & ({ findings: Findings } | { problem: string });

export const OPEN_RECORD = "lookup:open_record";
/** Across all CRMs. More would be a report, not an answer. */
const MAX_SHOWN = 10;

function plain(text: string, maxLength = 500): { type: "plain_text"; text: string; emoji: false } {
  const chars = text.length > maxLength ? [...text.trim()] : [];
  const fitted = chars.length > maxLength / 2 ? `${chars.slice(0, maxLength / 2 - 1).join("")}…` : text.trim();
  return { type: "plain_text", text: fitted || "(blank)", emoji: false };
}

function matchBlocks(service: string, { kind, name, title, company, email, phone, owner, url }: Match): Block[] {
  const facts = Object.entries({ Title: title, Company: company, "E-mail": email, Phone: phone, Owner: owner });
  const fields = facts.flatMap(([label, value]) => (value?.trim() ? [plain(`${label}: ${value}`)] : []));
  const link = url && url.length <= 3000 && /^https?:\/\//.test(url) ? url : undefined;
  return [
    { type: "header", text: plain(name, 150) },
    {
      type: "section",
      text: { type: "mrkdwn", text: `_${kind} in ${service}_`, verbatim: true },
      accessory: link
        ? { type: "button", text: plain(`Open in ${service}`), url: link, action_id: OPEN_RECORD }
        : undefined,
    },
    // Beside the button, the fields would be too narrow for an address or a phone number.
    ...(fields.length > 0 ? [{ type: "section", fields } satisfies Block] : []),
  ];
}

export function card(address: string, answers: Answer[], requestId: string): Message {
  const answered = answers.filter((answer) => "findings" in answer);
  const problems = answers.filter((answer) => "problem" in answer).map(({ problem }) => problem);
  const each = Math.min(MAX_MATCHES, Math.floor(MAX_SHOWN / Math.max(1, answered.length)));
  const shown = answered.flatMap(({ service, findings }) =>
    findings.matches.slice(0, each).map((match) => ({ service, match })),
  );
  const notes = answered.flatMap(({ service, findings }) => [
    ...(findings.matches.length > each ? [`${service} has more matches than the ${each} shown.`] : []),
    ...(findings.notes ?? []),
  ]);

  const services = answered.map(({ service }) => service).join(" or ");
  const summary =
    shown.length === 0
      ? `Nobody that you can see in ${services} has the address ${address}.`
      : `${shown.length} ${shown.length === 1 ? "match" : "matches"} for ${address}`;
  const lines = [...(answered.length > 0 && shown.length !== 1 ? [summary] : []), ...problems];
  const small = [...notes, ...(problems.length > 0 ? [`Reference: ${requestId}`] : [])];
  return {
    // The notification is mrkdwn. Of the three characters that matter there, an address can hold only "&".
    text: (answered.length > 0 ? summary : "The lookup did not work.").replaceAll("&", "&amp;"),
    blocks: [
      ...lines.map((line): Block => ({ type: "section", text: plain(line, 1000) })),
      ...shown.flatMap(({ service, match }) => matchBlocks(service, match)),
      ...(small.length > 0 ? [{ type: "context", elements: [plain(small.join(" "), 2000)] } satisfies Block] : []),
    ],
  };
}
