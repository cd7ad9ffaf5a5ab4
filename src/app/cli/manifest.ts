import { buildManifest } from "../../platforms/slack/manifest.ts";
import { listOf } from "../../providers/options.ts";
import { isCrm } from "../crm/command.ts";
import { readSite, readSlack, type SiteConfig } from "./config.ts";
import { PRESET_IDS, typeOf } from "./providers.ts";
import { Reader } from "./reader.ts";
import { type JsonFlag, report } from "./terminal.ts";

export interface Setup {
  site: SiteConfig;
  providerIds: string[];
  manifest: ReturnType<typeof buildManifest>;
}

/**
 * The manifest comes before the Slack app, and so before any of its tokens. Until one of those is filled in, the blank
 * lines that `init` wrote say which kind of app is meant.
 */
export function readSetup(reader: Reader): Setup {
  const site = readSite(reader);
  const slack = readSlack(reader);
  reader.finish();
  const isBlank = Object.values(slack).every((value) => value === undefined);
  const uses = (name: string, value: string | undefined): boolean =>
    isBlank ? reader.declares(name) : value !== undefined;
  const filled = PRESET_IDS.filter((id) => reader.text(`${id.toUpperCase()}_CLIENT_ID`));
  const declared = PRESET_IDS.filter((id) => reader.declares(`${id.toUpperCase()}_CLIENT_ID`));
  const providerIds = [...(filled.length > 0 ? filled : declared), ...(listOf(reader.text("CUSTOM_PROVIDERS")) ?? [])];
  const manifest = buildManifest({
    publicUrl: site.publicUrl,
    vaultCommand: site.vaultCommand,
    lookupCommand:
      providerIds.length === 0 || providerIds.some((id) => isCrm(typeOf(reader, id.toLowerCase()) ?? ""))
        ? site.lookupCommand
        : undefined,
    socketMode: uses("SLACK_APP_TOKEN", slack.appToken),
    manyWorkspaces: uses("SLACK_CLIENT_ID", slack.clientId) && !uses("SLACK_BOT_TOKEN", slack.botToken),
    signIn: site.proof === "signin",
  });
  return { site, providerIds, manifest };
}

export function manifestYaml({ manifest }: Setup): string {
  return yamlLines(manifest).join("\n");
}

/** As much YAML as a manifest needs. Any text that is not plainly words or an address is quoted. */
function yamlLines(value: unknown): string[] {
  if (typeof value !== "object" || !value) {
    return [/^[a-z/]([\w ,./@-]|:(?=[\w/]))*$/i.test(String(value)) ? String(value) : JSON.stringify(value)];
  }
  return Object.entries(value).flatMap(([name, item]) => {
    if (item === undefined) return [];
    const lines = yamlLines(item);
    if (Array.isArray(value)) return lines.map((line, at) => (at === 0 ? "- " : "  ") + line);
    return typeof item === "object" ? [`${name}:`, ...lines.map((line) => `  ${line}`)] : `${name}: ${lines[0]}`;
  });
}

export async function manifest(flags: JsonFlag): Promise<void> {
  const setup = await Reader.load(readSetup);
  return report(flags, setup.manifest, manifestYaml(setup));
}
