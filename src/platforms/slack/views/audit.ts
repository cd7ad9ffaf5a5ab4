// The audit as Slack shows it: a tenant's latest events to its admins, and a person's own writes to them.

import type { CallDetails } from "../../../core/audit/audit.ts";
import { BOT, TEAM } from "../../../owner.ts";
import type { AuditRow } from "../../../store/audit.ts";
import type { Message } from "../reply.ts";
import type { KnownBlock } from "../web-api.ts";
import { escapeMrkdwn, footnote, say, section, when } from "./blocks.ts";

const MAX_TARGET_CHARS = 70;
const OUTCOMES = { sent: "handed over", failed: "not sent", outcome_unknown: "outcome unknown" };

export function mention(userId: string): string {
  if (userId === TEAM) return "the team account";
  if (userId === BOT) return "the bot";
  return /^[UW][A-Z0-9]+$/.test(userId) ? `<@${userId}>` : escapeMrkdwn(userId);
}

/** `rows` are newest first. */
export function auditMessage(rows: AuditRow[]): Message {
  const line = (row: AuditRow): string => {
    const { at, action, userId, provider, actor, detail, count } = row;
    const isCall = action === "call" || action === "call_ended";
    return joined(
      `${when(at)}  *${escapeMrkdwn((isCall ? (detail ?? action) : action).replaceAll("_", " "))}*${count > 1 ? ` ×${count}` : ""}`,
      userId && mention(userId),
      provider && escapeMrkdwn(provider),
      !isCall && detail && `\`${escapeMrkdwn(detail)}\``,
      ...aboutCall(row),
      actor && actor !== userId && `by ${mention(actor)}`,
    );
  };
  if (rows.length === 0) return say("Nothing has been recorded yet.");
  const lines = onceEach(rows).slice(0, 20).map(line);
  const groups = Array.from({ length: Math.ceil(lines.length / 4) }, (_, at) => lines.slice(at * 4, at * 4 + 4));
  return say(
    "*Latest events*",
    ...groups.map((group) => section(group.join("\n"))),
    footnote("`bolt-vault audit` exports them all."),
  );
}

export function ownWritesBlocks(rows: AuditRow[]): KnownBlock[] {
  const line = (row: AuditRow): string => {
    const { at, userId, provider, actor } = row;
    const by = actor === "job" ? "by a job" : actor?.startsWith("key:") && `by ${mention(actor)}`;
    return joined(when(at), escapeMrkdwn(provider ?? ""), ...aboutCall(row), userId === TEAM && "as the team", by);
  };
  const lines = onceEach(rows).slice(0, 5).map(line);
  return lines.length > 0 ? [section(`*Your latest writes*\n${lines.join("\n")}`)] : [];
}

function callOf({ call }: AuditRow): CallDetails {
  return JSON.parse(call ?? "{}");
}

/** A write that has ended is shown by that event alone. */
function onceEach(rows: AuditRow[]): AuditRow[] {
  const ended = new Set(rows.flatMap((row) => (row.action === "call_ended" ? callOf(row).id : [])));
  return rows.filter((row) => row.action !== "call" || !ended.has(callOf(row).id));
}

function aboutCall(row: AuditRow): (string | false | undefined)[] {
  const { id, method, override, path, tool, status, outcome, approvedBy } = callOf(row);
  if (!method) return [];
  // A model may have written it. Inside backticks, and with none of its own, it cannot pass for our text.
  const target = (tool ?? `${override ?? method} ${path ?? ""}`).replace(/[\p{C}\p{Zl}\p{Zp}`]/gu, "?").trim();
  const shown = [...target].length > MAX_TARGET_CHARS ? `${[...target].slice(0, MAX_TARGET_CHARS).join("")}…` : target;
  return [
    method === "TOKEN" ? "the token" : `\`${escapeMrkdwn(shown)}\``,
    id && (status ? `HTTP ${status}` : outcome ? OUTCOMES[outcome] : "no reply recorded"),
    approvedBy && `approved by ${mention(approvedBy)}`,
  ];
}

function joined(...parts: (string | false | null | undefined)[]): string {
  return parts.filter(Boolean).join(" · ");
}
