import { existsSync, writeFileSync } from "node:fs";
import { callbackUrl } from "../../core/core.ts";
import { generateKey } from "../../crypto/keyring.ts";
import { codeOf, VaultError } from "../../errors.ts";
import { baseAddress } from "../../net/address.ts";
import { appsUrl } from "../../platforms/slack/context.ts";
import { listOf } from "../../providers/options.ts";
import { type Env, readEnvFile } from "./env-file.ts";
import { manifestYaml, readSetup } from "./manifest.ts";
import { PRESET_IDS } from "./providers.ts";
import { Reader } from "./reader.ts";
import { ask, type JsonFlag, report, table } from "./terminal.ts";

interface InitFlags extends JsonFlag {
  publicUrl?: string;
  provider?: string[];
  manyWorkspaces?: boolean;
  socketMode?: boolean;
  signin?: boolean;
}

/** A comment, and the settings under it. */
type Group = [comment: string, settings: Record<string, string>];

/** Settings of an existing .env that the manifest depends on. */
const IN_MANIFEST = ["VAULT_COMMAND", "LOOKUP_COMMAND", "VAULT_PROOF", "SLACK_BASE_URL"];

export async function init(flags: InitFlags): Promise<void> {
  const existing = existsSync(".env") ? readExisting() : undefined;
  const given = { ...flags, publicUrl: flags.publicUrl ?? (existing?.PUBLIC_URL || undefined) };
  const groups = settingsFor(given.publicUrl === undefined ? await interview(given) : given, !existing?.VAULT_KEYS);
  const kept = Object.fromEntries(IN_MANIFEST.flatMap((name) => (existing?.[name] ? [[name, existing[name]]] : [])));
  const setup = readSetup(new Reader(Object.assign(kept, ...groups.map(([, settings]) => settings))));
  const toAdd = existing && lacking(groups, existing);
  const opening = existing && toAdd ? adviceFor(existing, toAdd, setup.site.publicUrl) : write(groups);

  const { site, providerIds, manifest } = setup;
  const createAppUrl = `${appsUrl(site.slackBaseUrl)}?new_app=1&manifest_json=${encodeURIComponent(JSON.stringify(manifest))}`;
  const callbackUrls = Object.fromEntries(providerIds.map((id) => [id, callbackUrl(site.publicUrl, id)]));
  const text = `${opening}

The Slack app's manifest:

${manifestYaml(setup).replace(/^/gm, "    ")}

1. Create the Slack app from it with this link:

${createAppUrl}

2. Create an OAuth app at each provider, with this callback URL:

${table(Object.entries(callbackUrls).map((row) => [" ", ...row]))}

3. Fill in the blanks in .env. Then run \`npx bolt-vault doctor\`, and \`npx bolt-vault serve\`.`;
  const add = toAdd && Object.assign({}, ...toAdd.map(([, settings]) => settings));
  await report(flags, { manifest, createAppUrl, callbackUrls, add }, text);
}

function envText(groups: Group[]): string {
  const linesOf = ([comment, settings]: Group): string[] => [
    `# ${comment}`,
    ...Object.entries(settings).map((entry) => entry.join("=")),
  ];
  return groups.map((group) => linesOf(group).join("\n")).join("\n\n");
}

function write(groups: Group[]): string {
  try {
    writeFileSync(".env", `${envText(groups)}\n`, { flag: "wx", mode: 0o600 });
  } catch (error) {
    throw new VaultError(
      "invalid_argument",
      `.env could not be written (${codeOf(error)}). Run this in a folder of your own.`,
    );
  }
  return "Wrote .env with a new key. Keep it out of version control, and back the key up: without it every connection is lost.";
}

/** A line that cannot be read may be the one with the key, and a second key must not be offered in its place. */
function readExisting(): Env {
  const { values, problems } = readEnvFile(".env");
  if (problems.length === 0) return values;
  throw new VaultError(
    "invalid_config",
    `${problems.join("\n")}\nThe file was left alone. Mend it, and run this again.`,
  );
}

function lacking(groups: Group[], existing: Env): Group[] {
  const has = (name: string, offered: string): boolean =>
    [name, `${name}_FILE`, `${name}_EXEC`].some((form) => (offered ? existing[form] : form in existing));
  return groups.flatMap(([comment, settings]): Group[] => {
    const rest = Object.entries(settings).filter(([name, value]) => !has(name, value));
    return rest.length > 0 ? [[comment, Object.fromEntries(rest)]] : [];
  });
}

function adviceFor(existing: Env, toAdd: Group[], publicUrl: string): string {
  const isOtherUrl = existing.PUBLIC_URL && existing.PUBLIC_URL.replace(/\/+$/, "") !== publicUrl;
  return [
    `There is a .env here already, and it was left alone. ${toAdd.length > 0 ? `Add this to it:\n\n${envText(toAdd)}` : "It has every setting that is needed."}`,
    isOtherUrl && `Its PUBLIC_URL is another. Change it to ${publicUrl}, which the manifest uses.`,
    existing.DATABASE_URL && "The vault will keep its tables in the database that DATABASE_URL names there.",
    (existing.SLACK_SIGNING_SECRET || existing.SLACK_APP_TOKEN) &&
      "If you have a Slack app already, skip step 1, and add the manifest's command, scopes and events to that app's own.",
  ]
    .filter(Boolean)
    .join("\n\n");
}

async function interview(flags: InitFlags): Promise<InitFlags> {
  const yes = (question: string): Promise<boolean | undefined> =>
    askUntilValid(`${question} [y/N]`, (answer) => {
      if (/^(y|yes|n|no|)$/i.test(answer)) return /^y/i.test(answer);
      throw new VaultError("invalid_argument", "Answer y or n.");
    });
  const publicUrl = await askUntilValid("At which https:// address will browsers and Slack reach this app?", (answer) =>
    baseAddress("That", answer),
  );
  if (publicUrl === undefined) {
    throw new VaultError("invalid_argument", "There is no terminal to ask at. Pass --public-url https://…");
  }
  return {
    ...flags,
    publicUrl,
    provider:
      flags.provider ??
      (await askUntilValid(`Which providers? (${PRESET_IDS.join(", ")}) [salesforce]`, (answer) =>
        presetsIn(listOf(answer.toLowerCase())),
      )),
    manyWorkspaces: flags.manyWorkspaces ?? (await yes("Will more than one Slack workspace install it?")),
    socketMode: flags.socketMode ?? (await yes("Receive Slack's requests over Socket Mode?")),
  };
}

async function askUntilValid<T>(question: string, read: (answer: string) => T): Promise<T | undefined> {
  for (let answer = await ask(question); answer !== undefined; answer = await ask(question)) {
    try {
      return read(answer);
    } catch (error) {
      if (!(error instanceof VaultError)) throw error;
      process.stderr.write(`${error.message}\n`);
    }
  }
  return undefined;
}

function presetsIn(ids: string[] = []): string[] {
  if (ids.every((id) => PRESET_IDS.includes(id))) return ids.length > 0 ? [...new Set(ids)] : ["salesforce"];
  throw new VaultError(
    "invalid_argument",
    `The built-in providers are ${PRESET_IDS.join(", ")}. Add any other to .env afterwards.`,
  );
}

function settingsFor({ publicUrl, provider, manyWorkspaces, socketMode, signin }: InitFlags, isNew: boolean): Group[] {
  const blanks = (...names: (string | false | undefined)[]): Record<string, string> =>
    Object.fromEntries(names.flatMap((name) => (name ? [[name, ""]] : [])));
  const hasClient = manyWorkspaces || signin;
  const groups: (Group | false | undefined)[] = [
    [
      "Where browsers and Slack reach this app, and the port that it listens on.",
      { PUBLIC_URL: baseAddress("--public-url", publicUrl), PORT: "3000" },
    ],
    ["The master key. Back it up, apart from the database.", { VAULT_KEYS: generateKey() }],
    isNew && ["Record each write in the audit, with its path: writes, all or off.", { VAULT_AUDIT_CALLS: "writes" }],
    signin && ["Browsers prove whose they are by signing in with Slack.", { VAULT_PROOF: "signin" }],
    [
      `From the Slack app's Basic Information page.${socketMode ? " The app-level token needs connections:write." : ""}`,
      blanks(
        socketMode ? "SLACK_APP_TOKEN" : "SLACK_SIGNING_SECRET",
        hasClient && "SLACK_CLIENT_ID",
        hasClient && "SLACK_CLIENT_SECRET",
      ),
    ],
    !manyWorkspaces && [
      "From the Slack app's Install App page, once you have installed it.",
      blanks("SLACK_BOT_TOKEN"),
    ],
    ...presetsIn(provider).map((id): Group => {
      const prefix = id.toUpperCase();
      return [
        `From your OAuth app at ${id}.`,
        blanks(`${prefix}_CLIENT_ID`, `${prefix}_CLIENT_SECRET`, id === "zendesk" && "ZENDESK_SUBDOMAIN"),
      ];
    }),
  ];
  return groups.filter((group) => Array.isArray(group));
}
