import { parseKeyring } from "../../crypto/keyring.ts";
import { writeBackup } from "../../ops/backup/backup.ts";
import type { Summary } from "../../ops/backup/format.ts";
import { checkBackup, restoreBackup } from "../../ops/backup/restore.ts";
import { counted } from "../../platforms/slack/views/blocks.ts";
import { placeOf } from "../../store/copy/copy.ts";
import { type Target, targetOf } from "../../store/url.ts";
import { readDatabaseUrl, readStorage } from "./config.ts";
import { readSettings } from "./reader.ts";
import { confirm, type JsonFlag, progressBar, report } from "./terminal.ts";

const ONE_COPY =
  "Never run a restored copy beside the original: each would spend the other's refresh tokens, and providers would end the grants.";

export async function backup(file: string, flags: JsonFlag): Promise<void> {
  const databaseUrl = await readSettings(readDatabaseUrl);
  const stop = new AbortController();
  process.once("SIGINT", () => stop.abort()).once("SIGTERM", () => stop.abort());

  const summary = await writeBackup(targetWithWarnings(databaseUrl), file, progressBar("Copying"), stop.signal);
  await report(
    flags,
    { file, ...summary },
    `Wrote ${contents(summary)} to ${file}.\nIts records are sealed. Keep VAULT_KEYS in another place, for as long as you keep this file.`,
  );
}

/** A signal simply ends the process: the database undoes what was not committed. */
export async function restore(file: string, flags: JsonFlag & { yes?: boolean }): Promise<void> {
  const { databaseUrl, keys = "" } = await readSettings(readStorage);
  const [target, keyring] = [targetWithWarnings(databaseUrl), parseKeyring(keys)];

  const summary = await checkBackup(file, keyring, progressBar("Checking"));
  await confirm(
    `This replaces all that the vault holds at ${placeOf(target)} with the backup of ${summary.createdAt}: ${contents(summary)}.\nStop every instance first. ${ONE_COPY}`,
    flags.yes,
  );
  const { setAside } = await restoreBackup(target, file, keyring, progressBar("Restoring"));
  const lines = [
    `Restored ${contents(summary)}, as of ${summary.createdAt}.`,
    ...(setAside ? [`The database file was damaged, and is kept as ${setAside}.`] : []),
    "Requests, approvals, allowances and delegations that were open in it have been ended.",
    "Whatever was revoked, erased or paused since then is undone: do that again. Then run `bolt-vault doctor`.",
  ];
  await report(flags, { file, ...summary, setAside }, lines.join("\n"));
  process.stderr.write(`${ONE_COPY}\n`);
}

function targetWithWarnings(databaseUrl: string): Target {
  const target = targetOf(databaseUrl);
  for (const warning of target.warnings) process.stderr.write(`${warning}\n`);
  return target;
}

function contents({ rows }: Summary): string {
  const total = Object.values(rows).reduce((sum, count) => sum + count, 0);
  return `${counted(total, "row")}, with ${counted(rows.vault_connection ?? 0, "connection")}`;
}
