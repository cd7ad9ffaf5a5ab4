// README.md in this folder says how to run it, what is measured, and how.
import { availableParallelism, cpus, totalmem } from "node:os";
import { parseArgs } from "node:util";
import { createDatabase, startPostgres } from "../test/support/postgres.ts";
import { compare } from "./measure.ts";
import { startOutside } from "./outside.ts";
import { installPeer } from "./peer.ts";
import { emptySqlite, measureRatios, progress, RATIO_NAMES, ROUNDS, targetOf, verdict } from "./ratios.ts";
import { seed } from "./seed.ts";
import { table } from "./table.ts";

const flag = { type: "boolean" } as const;
const { values: flags, positionals } = parseArgs({
  options: { json: flag, large: flag, ratios: flag, brief: flag },
  allowPositionals: true,
});
const unknown = positionals.find((given) => !RATIO_NAMES.some((name) => name === given));
if (unknown !== undefined) {
  console.error(`There is no ratio "${unknown}". Choose from: ${RATIO_NAMES.join(", ")}.`);
  process.exit(2);
}
const betterAuth = installPeer();
const outside = await startOutside();
const isChosen = positionals.length > 0 || flags.ratios || flags.brief;
const { figures, markdown } = await (isChosen ? chosenRatios() : everything());
outside.close();

const hardware = `${availableParallelism()} cores of ${cpus()[0]?.model}, ${Math.round(totalmem() / 2 ** 30)} GiB`;
const machine = `${hardware}, ${process.platform} ${process.arch}, Node ${process.versions.node}`;
const seconds = Math.round(process.uptime());
console.log(
  flags.json
    ? JSON.stringify({ ...figures, machine, betterAuth, seconds }, null, 2)
    : `${markdown}\n\n${machine}, better-auth ${betterAuth}. The run took ${seconds} s.`,
);

async function chosenRatios() {
  const names = RATIO_NAMES.filter((name) =>
    positionals.length > 0 ? positionals.includes(name) : flags.large || name !== "readCostAtHundredfoldSize",
  );
  const { ratios, figures } = await measureRatios(names, outside, flags.brief ? ROUNDS.brief : ROUNDS.full);
  const rows = ratios.map(({ name, value }) => `| \`${name}\` | ${targetOf(name)} | ${verdict(name, value)} |`);
  return {
    figures: { ...Object.fromEntries(ratios.map(({ name, value }) => [name, value])), ...figures },
    markdown: ["| Ratio | Target | SQLite |", "|---|---|---|", ...rows].join("\n"),
  };
}

async function everything() {
  const postgres = await startPostgres({ durable: true });
  /** The children end when this process does. PostgreSQL has to be told. */
  async function giveUp(reason: unknown): Promise<void> {
    console.error(reason);
    await postgres.close();
    process.exit(1);
  }
  process.on("uncaughtException", giveUp).on("SIGINT", giveUp).on("SIGTERM", giveUp);

  progress("seeding");
  const sizes = [10_000, 10_000, 100_000, ...(flags.large ? [1_000_000] : [])];
  const emptyPostgresql = () => createDatabase(postgres.url);
  const targets = [];
  for (const empty of [emptySqlite, emptyPostgresql]) {
    for (const size of sizes) targets.push({ size, url: await empty() });
  }
  const seeded = await seed(targets, outside.url);

  const onPostgresql = await compare("PostgreSQL", seeded.slice(sizes.length), emptyPostgresql, outside);
  const onSqlite = await compare("SQLite", seeded.slice(0, sizes.length), emptySqlite, outside);
  // The ratios are taken. What is left shares the machine, or the run would take several times as long.
  await Promise.all([
    onSqlite.keepBusy(100_000).then(() => onPostgresql.keepBusy(flags.large ? 100_000 : 0)),
    onSqlite.maintain(),
    onPostgresql.maintain(),
  ]);
  const sqlite = await onSqlite.finish();
  const postgresql = await onPostgresql.finish();
  for (const database of seeded) await database.close();
  await postgres.close();
  return { figures: { ...sqlite, postgresql }, markdown: table(sqlite, postgresql) };
}
