import { existsSync } from "node:fs";
import { pino } from "pino";
import type { VaultEvent } from "../../core/audit/hook.ts";
import { type Core, closeCore, type Opening, openCore } from "../../core/core.ts";
import type { Logger } from "../../log.ts";
import { sqlitePath } from "../../store/database.ts";
import { readStorage } from "./config.ts";
import { readProviders } from "./providers.ts";
import { Reader } from "./reader.ts";

/** Standard output is for the command's own result. */
export function errorLog(): Logger {
  return pino({ level: "error" }, process.stderr);
}

/** Run in the wrong folder, a command would otherwise report on a new, empty database as if all were well. */
export function mentionIfNew(databaseUrl: string): void {
  const path = sqlitePath(databaseUrl);
  if (path && !existsSync(path)) {
    process.stderr.write(`There was no database at ${path}, so this is a new, empty one.\n`);
  }
}

/** Opens the vault for one of the operator's commands, which need no Slack settings. Ctrl-C ends it between steps. */
export async function operate<T>(
  needs: Opening & { providers?: boolean; onEvent?: (event: VaultEvent) => void },
  command: (core: Core) => Promise<T>,
): Promise<T> {
  const { reader, storage, providers } = await Reader.load((reader) => ({
    reader,
    storage: readStorage(reader),
    providers: needs.providers ? readProviders(reader) : [],
  }));
  reader.finish();
  mentionIfNew(storage.databaseUrl);
  // Only GitLab wants the callback address again when a token is renewed.
  const publicUrl = (needs.providers && reader.text("PUBLIC_URL")) || "http://localhost";
  const core = await openCore({ ...storage, publicUrl, providers, logger: errorLog(), onEvent: needs.onEvent }, needs);
  const interrupt = (): void => {
    core.work.stopping = true;
  };
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  try {
    return await command(core);
  } finally {
    await closeCore(core);
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
  }
}
