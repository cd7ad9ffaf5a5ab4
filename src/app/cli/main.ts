import { setFlagsFromString } from "node:v8";
import { Command } from "commander";
import { codeOf, VaultError } from "../../errors.ts";
// Each command is loaded when it runs, so that `--help` does not wait for Bolt and Prisma.
import { VERSION } from "../../store/release.ts";

// Where memory is plentiful, V8 lets the heap grow to four times what is live before it collects. Less than twice is enough.
setFlagsFromString("--heap-growing-percent=60");

const JSON_FLAG = ["--json", "print JSON"] as const;
const YES_FLAG = ["--yes", "do not ask for confirmation"] as const;
const toList = (value: string, earlier: string[] = []): string[] => [
  ...earlier,
  ...value
    .toLowerCase()
    .split(/[\s,]+/)
    .filter(Boolean),
];

const program = new Command("bolt-vault")
  .description(
    "Lets a Slack bot act as its user in an outside system.\nSettings come from the environment, or from .env in this folder.",
  )
  .version(VERSION)
  // An argument as long as this may be a key.
  .configureOutput({ outputError: (text, write) => write(text.replace(/[\w+/=-]{32,}/g, "…")) })
  .showHelpAfterError("Add --help for usage.");

program
  .command("init")
  .description("write a .env with a new key, or print what to add to yours, and the steps that are left")
  .option("--public-url <url>", "where browsers and Slack reach the app; with it, nothing is asked")
  .option("--provider <ids>", "providers to set up, separated by commas (default: salesforce)", toList)
  .option("--many-workspaces", "let any number of workspaces install the app")
  .option("--socket-mode", "receive Slack's requests over Socket Mode")
  .option("--signin", "use Sign in with Slack in place of the typed code")
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./init.ts")).init(flags));

program
  .command("serve")
  .description("run the app")
  .action(async () => (await import("./serve.ts")).serve());

program
  .command("manifest")
  .description("print the Slack app's manifest for these settings")
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./manifest.ts")).manifest(flags));

program
  .command("doctor")
  .description("check the settings, database, keys, Slack token and providers")
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./doctor.ts")).doctor(flags));

const keys = program.command("keys").description("manage the master keys");
keys
  .command("generate")
  .description("print a new entry for VAULT_KEYS")
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./keys.ts")).generate(flags));
keys
  .command("status")
  .description("count the records under each key")
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./keys.ts")).status(flags));
keys
  .command("rotate")
  .description("re-seal every record under the first key; safe to interrupt, and while the app serves")
  .option("--dry-run", "open every record, and change nothing")
  .option("--delete-unreadable", "delete records that are damaged, or whose key is lost")
  .option(...YES_FLAG)
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./keys.ts")).rotate(flags));

for (const [name, description] of [
  ["pause", "stop calls on every instance, and keep the connections; with no flag, all calls"],
  ["unpause", "lift the pause that has the same flags, and list those that are left"],
] as const) {
  program
    .command(name)
    .description(description)
    .option("--tenant <id>", "those of one workspace or org")
    .option("--user <id>", "those of one person, or team")
    .option("--provider <id>", "those to one provider")
    .option("--writes", "only writes, and taking a token")
    .option(...JSON_FLAG)
    .action(async (flags) => (await import("./pause.ts"))[name](flags));
}

program
  .command("revoke")
  .description("end connections and revoke them at their providers; run it again to resume")
  .option("--provider <id>", "those at one provider")
  .option("--tenant <id>", "those of one workspace or org")
  .option("--user <id>", "those of one person, or team")
  .option("--all", "every connection")
  .option(...YES_FLAG)
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./revoke.ts")).revoke(flags));

program
  .command("erase")
  .description("revoke a person's or a tenant's grants, and remove all that names them, the audit included")
  .requiredOption("--tenant <id>", "the workspace's ID, or in a Grid org the org's")
  .option("--user <id>", "only this person (default: the whole tenant)")
  .option(...YES_FLAG)
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./erase.ts")).erase(flags));

program
  .command("import <file>")
  .description("take over another system's tokens, from CSV or JSON Lines; stop that system first")
  .option("--dry-run", "check every row, and change nothing")
  .option("--overwrite", "replace the connections that people already have here")
  .option(...JSON_FLAG)
  .addHelpText("after", "\nColumns: tenant_id, user_id, provider and refresh_token. Give - to read standard input.")
  .action(async (file, flags) => (await import("./import/command.ts")).importFile(file, flags));

program
  .command("backup <file>")
  .description("copy the database to a file, with its records sealed; safe while the app serves")
  .option(...JSON_FLAG)
  .action(async (file, flags) => (await import("./backup.ts")).backup(file, flags));

program
  .command("restore <file>")
  .description("replace the database's content with a backup's, all or nothing; stop the app first")
  .option(...YES_FLAG)
  .option(...JSON_FLAG)
  .action(async (file, flags) => (await import("./backup.ts")).restore(file, flags));

program
  .command("audit")
  .description("print audit events as JSON Lines, oldest first")
  .option("--tenant <id>", "of one workspace or org")
  .option("--user <id>", "about one person, or team")
  .option("--provider <id>", "about one provider")
  .option("--action <name>", "of one kind, such as connected")
  .option("--actor <id>", "by one person, or by key:<id>")
  .option("--since <time>", "from a date, a time with its zone, or a time ago such as 7d")
  .option("--until <time>", "before that time")
  .option("--after <id>", "after the event with this id; none is ever skipped")
  .option("--follow", "go on printing new events until stopped")
  .option("--json", "changes nothing: the output is always JSON Lines")
  .action(async (flags) => (await import("./audit.ts")).audit(flags));

const apiKey = program.command("api-key").description("manage keys for the HTTP API");
apiKey
  .command("create")
  .description("create a key, and print it once; by default it may act as any person in the tenant")
  .requiredOption("--name <name>", "what the key is for")
  .requiredOption("--tenant <id>", "the workspace's ID, or in a Grid org the org's")
  .requiredOption("--provider <ids>", "the providers that it may call, separated by commas", toList)
  .option("--user <id>", "act only as this person; the key ends with them")
  .option("--team-account", "act as the team account, and as no person but --user")
  .option("--read-only", "allow only GET and HEAD, or an MCP server's reads")
  .option("--expires <time>", "such as 90d or 12h (default: never)")
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./api-key.ts")).create(flags));
apiKey
  .command("list")
  .description("list the keys, with their last use")
  .option("--tenant <id>", "of one workspace or org")
  .option(...JSON_FLAG)
  .action(async (flags) => (await import("./api-key.ts")).list(flags));
apiKey
  .command("revoke <id>")
  .description("revoke a key, at once on every instance")
  .option(...JSON_FLAG)
  .action(async (id, flags) => (await import("./api-key.ts")).revoke(id, flags));

// A reader such as `head` may close the pipe early. `serve` must outlive whatever reads its log.
process.stdout.on("error", (error) => process.argv[2] === "serve" || process.exit(codeOf(error) === "EPIPE" ? 0 : 1));

try {
  await program.parseAsync();
} catch (error) {
  const lacksBolt = codeOf(error) === "ERR_MODULE_NOT_FOUND" && String(error).includes("'@slack/bolt'");
  // Any other error's message may quote a setting, so only its code is shown.
  const message =
    error instanceof VaultError
      ? error.message
      : lacksBolt
        ? "This command is for the Slack app, which needs Bolt. Run `npm install @slack/bolt`."
        : `Something unexpected went wrong (${codeOf(error)}). Run \`bolt-vault doctor\`.`;
  process.stderr.write(`${message}\n`);
  process.exitCode = 1;
}
// Work that outlasted the wait at shutdown must not keep the process alive.
setTimeout(() => process.exit(), 2000).unref();
