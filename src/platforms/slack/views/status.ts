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

/** Three blocks for each provider, within a message's fifty. */
const MAX_PROVIDERS = 15;
const DIVIDER = { type: "divider" } as const;

function statusBlocks({ provider, service, problem, account, lastUsedAt }: ConnectionStatus): KnownBlock[] {
  const light = !problem ? "large_green_circle" : problem === "not_connected" ? "white_circle" : "large_yellow_circle";
  const title = section(`:${light}: *${escapeMrkdwn(service)}*\n${problem ? STATES[problem] : "Connected"}`);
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

function connectionBlocks(statuses: ConnectionStatus[]): KnownBlock[] {
  if (statuses.length === 0) return [section("There is nothing for you to connect here.")];
  const more = statuses.length - MAX_PROVIDERS;
  return [
    ...statuses.slice(0, MAX_PROVIDERS).flatMap(statusBlocks),
    ...(more > 0 ? [footnote(`And ${more} more.`)] : []),
  ];
}

export function statusMessage(statuses: ConnectionStatus[], command: string): Message {
  return say(
    "*Your connections*",
    ...connectionBlocks(statuses),
    footnote(`\`${command} help\` lists what you can do.`),
  );
}

export function connectionsSection(statuses: ConnectionStatus[]): KnownBlock[] {
  return [header("Your connections"), ...connectionBlocks(statuses)];
}

export function homeView(statuses: ConnectionStatus[], browsers: number, admin: KnownBlock[]): HomeView {
  const remembered = `${counted(browsers, "browser")} can connect your accounts without a code.`;
  return {
    type: "home",
    blocks: [
      ...connectionsSection(statuses),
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
    ["", "your connections"],
    [" connect [provider]", "connect an account"],
    ...(usesCode ? [[" confirm CODE", "enter the code from your browser"]] : []),
    [" disconnect [provider]", "end a connection, and revoke it"],
    [" admin", "what admins can do"],
  ];
  const usage = lines.map(([words, meaning]) => `\`${command}${words}\`  ${meaning}`).join("\n");
  return say(opening, ...(help ? [section(help.slice(0, 3000))] : []), section(usage));
}
