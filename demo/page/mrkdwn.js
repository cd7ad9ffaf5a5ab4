/** Slack's text formats (https://docs.slack.dev/messaging/formatting-message-text), as DOM nodes. */
import { el, link } from "./dom.js";

const TOKEN = new RegExp(
  [
    /```\n?(?<block>[\s\S]+?)```\n?/,
    /^(?:>|&gt;) ?(?<quote>.*)\n?/,
    /`(?<code>[^`\n]+)`/,
    /<(?<special>[^<>\n]+)>/,
    /(?<!\w)(?<mark>[*_~])(?<marked>(?:<[^<>\n]+>|[^<\n])+?)\k<mark>(?!\w)/,
  ]
    .map((part) => part.source)
    .join("|"),
  "gm",
);
const TAGS = { "*": "strong", _: "em", "~": "s" };
const ENTITIES = { amp: "&", lt: "<", gt: ">" };
const EMOJI = new Map(
  Object.entries({
    white_check_mark: "✅",
    warning: "⚠️",
    x: "❌",
    lock: "🔒",
    key: "🔑",
    link: "🔗",
    mag: "🔍",
    hourglass_flowing_sand: "⏳",
    large_green_circle: "🟢",
    large_yellow_circle: "🟡",
    large_orange_circle: "🟠",
    red_circle: "🔴",
    white_circle: "⚪",
  }),
);
const DATE_FORMATS = {
  date: { dateStyle: "long" },
  date_num: { dateStyle: "short" },
  date_short: { dateStyle: "medium" },
  date_long: { dateStyle: "full" },
  time: { timeStyle: "short" },
  time_secs: { timeStyle: "medium" },
};
const UNIT_SECONDS = { day: 86_400, hour: 3600, minute: 60 };
const relative = new Intl.RelativeTimeFormat("en", { numeric: "auto" });

/** Renders a text object. `nameOf` gives the name behind an ID. */
export function renderText({ type, text, emoji }, nameOf) {
  if (type === "mrkdwn") return renderMrkdwn(text, nameOf);
  return [emoji === false ? text : withEmoji(text)];
}

function renderMrkdwn(source, nameOf) {
  const nodes = [];
  let position = 0;
  for (const match of source.matchAll(TOKEN)) {
    const { block, quote, code, special, mark, marked } = match.groups;
    nodes.push(withEmoji(decode(source.slice(position, match.index))));
    position = match.index + match[0].length;
    if (block) nodes.push(el("pre", {}, decode(block)));
    else if (code) nodes.push(el("code", {}, decode(code)));
    else if (special) nodes.push(renderSpecial(special, nameOf));
    else if (mark) nodes.push(el(TAGS[mark], {}, renderMrkdwn(marked, nameOf)));
    else nodes.push(el("blockquote", {}, renderMrkdwn(quote, nameOf)));
  }
  return [...nodes, withEmoji(decode(source.slice(position)))];
}

function renderSpecial(inside, nameOf) {
  const [target, ...rest] = decode(inside).split("|");
  const label = rest.join("|");
  const mention = (text) => el("span", { className: "mention" }, text);
  if (target.startsWith("!date^")) return renderDate(target) ?? label;
  if (target.startsWith("@")) return mention(`@${nameOf(target.slice(1))}`);
  if (target.startsWith("#")) return mention(`#${label || nameOf(target.slice(1))}`);
  if (target.startsWith("!")) return mention(label || `@${target.slice(1)}`);
  return link(target, {}, label || target);
}

function renderDate(target) {
  const [, seconds, format = ""] = target.split("^");
  if (!/^\d{1,11}$/.test(seconds)) return undefined;
  const date = new Date(seconds * 1000);
  return format.replace(/\{(\w+?)(_pretty)?\}/g, (token, name, pretty) => {
    if (name === "ago") return ago(date);
    const days = Math.round((midnight(date) - midnight(new Date())) / 86_400_000);
    if (pretty && Math.abs(days) <= 1) return relative.format(days, "day");
    return Object.hasOwn(DATE_FORMATS, name) ? date.toLocaleString("en", DATE_FORMATS[name]) : token;
  });
}

function ago(date) {
  const seconds = (date - Date.now()) / 1000;
  const [unit, size] = Object.entries(UNIT_SECONDS).find(([, length]) => Math.abs(seconds) >= length) ?? [];
  return unit ? relative.format(Math.trunc(seconds / size), unit) : "just now";
}

const midnight = (date) => new Date(date).setHours(0, 0, 0, 0);
const decode = (text) => text.replace(/&(amp|lt|gt);/g, (_, name) => ENTITIES[name]);
const withEmoji = (text) => text.replace(/:(\w+):/g, (code, name) => EMOJI.get(name) ?? code);
