import { existsSync } from "node:fs";
import { pino } from "pino";
import type { VaultEvent } from "../../core/audit/hook.ts";
import { type Core, closeCore, type Opening, openCore } from "../../core/core.ts";
import type { Logger } from "../../log.ts";
import { sqlitePath } from "../../store/database.ts";
import { readStorage } from "./config.ts";
import { namedProviders, readProviders } from "./providers.ts";
import { type Reader, readSettings } from "./reader.ts";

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

interface Needs extends Opening {
  /** `named` reads their IDs, and none of their settings. */
  providers?: boolean | "named";
  onEvent?: (event: VaultEvent) => void;
}

function readNeeds(reader: Reader, { providers }: Needs) {
  return {
    storage: readStorage(reader),
    providers: providers === true ? readProviders(reader) : [],
    providerIds: providers === "named" ? Object.values(namedProviders(reader)).flat() : [],
    // Only GitLab wants the callback address again when a token is renewed.
    publicUrl: (providers === true && reader.text("PUBLIC_URL")) || "http://localhost",
  };
}

/** A command may open the vault twice, to look and then to act. A secret manager is asked only once. */
let settings: ReturnType<typeof readNeeds> | undefined;

/** Opens the vault for one of the operator's commands, which need no Slack settings. Ctrl-C ends it between steps. */
export async function operate<T>(needs: Needs, command: (core: Core, providerIds: string[]) => Promise<T>): Promise<T> {
  settings ??= await readSettings((reader) => readNeeds(reader, needs));
  const { storage, providers, providerIds, publicUrl } = settings;
  mentionIfNew(storage.databaseUrl);
  const core = await openCore({ ...storage, publicUrl, providers, logger: errorLog(), onEvent: needs.onEvent }, needs);
  const interrupt = (): void => {
    core.work.stopping = true;
  };
  process.once("SIGINT", interrupt).once("SIGTERM", interrupt);
  try {
    return await command(core, providerIds);
  } finally {
    await closeCore(core);
    process.off("SIGINT", interrupt).off("SIGTERM", interrupt);
  }
}
