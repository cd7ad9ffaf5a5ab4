import type { ConnectionStatus } from "../../../core/access/status.ts";
import { STATES } from "../../../core/consent/wording.ts";
import type { Message } from "../reply.ts";
import type { HomeView, KnownBlock } from "../web-api.ts";
import {
  ACTIONS,
  button,
  buttons,
  confirmation,
  counted,
  escapeMrkdwn,
  footnote,
  header,
  plain,
  say,
  section,
  when,
} from "./blocks.ts";

/** Of a message's fifty. A provider takes three. */
const MAX_BLOCKS = 45;
const DIVIDER = { type: "divider" } as const;

function statusBlocks({ provider, service, problem, pause, account, lastUsedAt }: ConnectionStatus): KnownBlock[] {
  const light = !problem ? "large_green_circle" : problem === "not_connected" ? "white_circle" : "large_yellow_circle";
  const title = section(
    `:${light}: *${escapeMrkdwn(service)}*\n${problem ? STATES[problem] : "Connected"}${pause ? `\n:warning: ${pause}` : ""}`,
  );
  const connect = (label: string) => button(label, ACTIONS.connect, { value: provider, style: problem && "primary" });
  if (lastUsedAt === undefined) return [title, buttons(connect("Connect"))];
  const confirm = confirmation(
    `Disconnect ${service}?`,
    "The app will lose its access to your account. You can connect again at any time.",
    "Disconnect",
  );
  return [
    title,
    footnote(...(account ? [plain(account)] : []), `Last used ${when(lastUsedAt)}`),
    buttons(connect("Reconnect"), button("Disconnect", ACTIONS.disconnect, { value: provider, confirm })),
  ];
}

function connectionBlocks(statuses: ConnectionStatus[], blocksTaken = 0): KnownBlock[] {
  if (statuses.length === 0) return [section("There is nothing for you to connect here.")];
  const room = Math.floor((MAX_BLOCKS - blocksTaken) / 3);
  const more = statuses.length - room;
  return [...statuses.slice(0, room).flatMap(statusBlocks), ...(more > 0 ? [footnote(`And ${more} more.`)] : [])];
}

export function statusMessage(statuses: ConnectionStatus[], outstanding: KnownBlock[], command: string): Message {
  return say(
    "*Your connections*",
    ...connectionBlocks(statuses, outstanding.length),
    ...outstanding,
    footnote(`\`${command} help\` lists what you can do.`),
  );
}

export function connectionsSection(statuses: ConnectionStatus[], blocksTaken = 0): KnownBlock[] {
  return [header("Your connections"), ...connectionBlocks(statuses, blocksTaken)];
}

export function homeView(
  statuses: ConnectionStatus[],
  outstanding: KnownBlock[],
  browsers: number,
  admin: KnownBlock[],
): HomeView {
  const remembered = `${counted(browsers, "browser")} can connect your accounts without a code.`;
  return {
    type: "home",
    blocks: [
      ...(outstanding.length > 0 ? [...outstanding, DIVIDER] : []),
      ...connectionsSection(statuses, outstanding.length),
      ...(browsers > 0
        ? [DIVIDER, section(`*Remembered browsers*\n${remembered}`, button("Forget browsers", ACTIONS.forgetBrowsers))]
        : []),
      ...(admin.length > 0 ? [DIVIDER, header("Admin"), ...admin] : []),
    ],
  };
}

export function helpMessage(
  { command, help }: { command: string; help?: string },
  usesCode: boolean,
  opening = "*What you can do*",
): Message {
  const lines = [
    ["", "your connections, and what waits for your answer"],
    [" connect [provider]", "connect an account"],
    ...(usesCode ? [[" confirm CODE", "enter the code from your browser"]] : []),
    [" disconnect [provider]", "end a connection, and revoke it"],
    [" admin", "what admins can do"],
  ];
  const usage = lines.map(([words, meaning]) => `\`${command}${words}\`  ${meaning}`).join("\n");
  return say(opening, ...(help ? [section(help.slice(0, 3000))] : []), section(usage));
}
