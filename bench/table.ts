import type { Figures } from "./measure.ts";
import { RATIO_NAMES, targetOf, verdict } from "./ratios.ts";

type Line = [figure: string, target: string, cell: (figures: Figures) => string];
type Size = Figures["bySize"][number];

const fixed = (value: number | undefined, digits = 0): string =>
  value?.toLocaleString("en", { minimumFractionDigits: digits, maximumFractionDigits: digits }) ?? "";
const spread = ({ p50, p99 }: { p50: number; p99: number }): string => `${fixed(p50)} / ${fixed(p99)} ms`;
const counts = ({ reads, writes }: { reads: number; writes: number }): string => `${reads} / ${writes}`;
const scans = (names: string[]): string => [...new Set(names)].map((name) => `\`${name}\``).join(", ") || "none";

/** The figures as a Markdown table. */
export function table(sqlite: Figures, postgresql: Figures): string {
  const atEachSize = (figure: string, target: string, cell: (size: Size) => string): Line[] =>
    sqlite.bySize.map(({ connections }, index) => [
      `${figure} at ${fixed(connections)}`,
      index === 0 ? "" : target,
      ({ bySize }) => (bySize[index] ? cell(bySize[index]) : ""),
    ]);
  const bothSides = (figure: string, cell: (side: Figures["commands"]["app"]) => string): Line => [
    `${figure}: app, bare Bolt, tuned Bolt`,
    "",
    ({ commands }) => `${cell(commands.app)}, ${cell(commands.bare)}, ${cell(commands.tuned)}`,
  ];
  const waiting = (figure: string, cell: (side: Figures["waitingTurns"]["one"]) => string): Line => [
    `${figure} while turns wait: one, 1,000`,
    "",
    ({ waitingTurns }) => `${cell(waitingTurns.one)}, ${cell(waitingTurns.thousand)}`,
  ];
  const moving = (["backup", "restore", "import"] as const).flatMap((command) =>
    sqlite.moving.map(
      ({ connections }, index): Line => [
        `\`${command}\` at ${fixed(connections)}`,
        "",
        ({ moving: { [index]: at } }) => (at ? `${fixed(at[command].seconds)} s, ${fixed(at[command].peakMb)} MB` : ""),
      ],
    ),
  );
  const lines: Line[] = [
    ...RATIO_NAMES.filter((name) => sqlite[name] !== undefined).map(
      (name): Line => [`\`${name}\``, targetOf(name), (figures) => verdict(name, figures[name])],
    ),
    [
      "CPU a tool call, 2025 revision: /v1/mcp, pass-through, FastMCP",
      "",
      ({ endpoint: at }) => `${[at.vaultMs, at.passThroughMs, at.fastMcpMs].map((ms) => fixed(ms, 2)).join(", ")} ms`,
    ],
    [
      "CPU a tool call, 2026 revision: /v1/mcp, pass-through",
      "",
      ({ endpoint: at }) => `${fixed(at.statelessVaultMs, 2)}, ${fixed(at.statelessPassThroughMs, 2)} ms`,
    ],
    [
      "Resident memory with 1,000 delegations: live, peak with a call open on each",
      "under 300 MB",
      ({ endpoint }) => `${fixed(endpoint.liveMb)}, ${fixed(endpoint.peakMb)} MB`,
    ],
    [
      "CPU of a cold start: with a vault, Bolt alone",
      "",
      (f) => `${fixed(f.coldStartCpu.vaultMs)} ms, ${fixed(f.coldStartCpu.boltMs)} ms`,
    ],
    [
      "An MCP tool call: through the vault, with a constant token",
      "",
      (f) => `${fixed(f.toolCall.vaultUs)} µs, ${fixed(f.toolCall.constantTokenUs)} µs`,
    ],
    waiting("Statements a second", ({ statementsPerSecond }) => fixed(statementsPerSecond, 1)),
    waiting("CPU a second", ({ cpuMsPerSecond }) => `${fixed(cpuMsPerSecond, 1)} ms`),
    waiting("Heap", ({ heapMb }) => `${fixed(heapMb)} MB`),
    ...atEachSize("One read", "", ({ readUs }) => `${fixed(readUs)} µs`),
    ["One read: the floor, better-auth", "", (f) => `${fixed(f.floorUs)} µs, ${fixed(f.betterAuthUs)} µs`],
    bothSides("Commands a second", ({ perSecond }) => fixed(perSecond).replace(",", "")),
    [
      "Mentions a second: vault, bare Bolt",
      "",
      ({ events }) => `${fixed(events.app.perSecond)} and ${fixed(events.bare.perSecond)}`,
    ],
    bothSides("CPU a command", ({ cpuMsPerCommand }) => `${fixed(cpuMsPerCommand, 2)} ms`),
    ["CPU a command: the load and its checks", "", (f) => `${fixed(f.commands.app.loadCpuMsPerCommand, 2)} ms`],
    bothSides("Acknowledgement p50 / p99", ({ ackMs }) => spread(ackMs)),
    ["Acknowledgement p50 / p99 while the provider hangs", "no higher", (f) => spread(f.commands.ackWhileHangingMs)],
    ["The same, as 1,000 commands pile up", "", (f) => spread(f.commands.ackWhilePilingUpMs)],
    ["Reads / writes a command, one workspace", "at most 2 / 0", (f) => counts(f.statementsPerCommand.oneWorkspace)],
    [
      "Reads / writes a command, many workspaces",
      "at most 2 / 0",
      (f) => counts(f.statementsPerCommand.manyWorkspaces),
    ],
    ["Start-up", "", (f) => `${fixed(f.startUpMs)} ms`],
    bothSides("Resident memory under load", ({ rssMb }) => `${fixed(rssMb)} MB`),
    ["Commands in the app's whole run", "", (f) => fixed(f.commands.wholeRun.commands)],
    ["Whole run: CPU a command", "", (f) => `${fixed(f.commands.wholeRun.cpuMsPerCommand, 2)} ms`],
    [
      "Whole run: resident memory in each fifth",
      "flat",
      (f) => `${f.commands.wholeRun.rssMbByFifth.map((mb) => fixed(mb)).join(", ")} MB`,
    ],
    [
      "Whole run: heap after a collection, at each fifth",
      "flat",
      (f) => f.commands.wholeRun.heapMbAfterCollection.map(({ heapMb }) => `${fixed(heapMb, 1)} MB`).join(", "),
    ],
    ["Whole run: peak resident memory", "under 250 MB", (f) => `${fixed(f.commands.wholeRun.peakMb)} MB`],
    ...moving,
    ...atEachSize(
      "`keys rotate`",
      "linear time, flat memory",
      ({ rotation }) => `${fixed(rotation.seconds, 1)} s, ${fixed(rotation.peakMb)} MB`,
    ),
    [
      "Longest write by another process during `keys rotate`",
      "",
      (f) => `${fixed(Math.max(...f.bySize.map(({ rotation }) => rotation.longestWriteMs)))} ms`,
    ],
    ...atEachSize(
      "Upkeep pass, nothing due / all due,",
      "linear time, flat memory",
      ({ upkeep }) => `${fixed(upkeep.idleMs)} / ${fixed(upkeep.busyMs)} ms, ${fixed(upkeep.peakMb)} MB`,
    ),
    ["Table scans: a command or a read", "none", (f) => scans(f.statementsPerCommand.tableScans)],
    ["Table scans: `keys rotate`", "", (f) => scans(f.bySize.flatMap(({ rotation }) => rotation.tableScans))],
    ["Table scans: upkeep", "", (f) => scans(f.bySize.flatMap(({ upkeep }) => upkeep.tableScans))],
  ];
  const rows = lines.map(
    ([figure, target, cell]) => `| ${figure} | ${target} | ${cell(sqlite)} | ${cell(postgresql)} |`,
  );
  return ["| Figure | Target | SQLite | PostgreSQL |", "|---|---|---|---|", ...rows].join("\n");
}
