import { VaultError } from "../../errors.ts";
import { sendAsFetch } from "../../net/send.ts";
import { SECOND } from "../../time.ts";
import { type Finding, findingsOf } from "./checks/finding.ts";
import { checkProvider } from "./checks/provider.ts";
import { checkAppToken, checkBotToken } from "./checks/slack.ts";
import { checkStorage } from "./checks/storage.ts";
import { readServe, type ServeConfig } from "./config.ts";
import { loadPolicy } from "./policy.ts";
import { Reader } from "./reader.ts";
import { type JsonFlag, report, table } from "./terminal.ts";

const TIMEOUT_MS = 5 * SECOND;

/** Checks whatever the settings allow it to, and fails if `serve` could not do its job. */
export async function doctor(flags: JsonFlag): Promise<void> {
  const { reader, config } = await Reader.load((reader) => ({ reader, config: readServe(reader) }));
  const problems = [...new Set(reader.problems)];
  // A default that stands in for a setting that could not be read is not what the operator meant to check.
  const isSound = (...names: string[]): boolean =>
    !problems.some((problem) => names.some((name) => problem.includes(name)));
  const findings: Finding[] = problems.map((message) => ({ check: "settings", status: "fail", message }));
  if (problems.length === 0) findings.push({ check: "settings", status: "ok", message: "All that is needed is set." });

  const storage = isSound("DATABASE_URL")
    ? checkStorage(config, { withKeys: isSound("VAULT_KEYS") })
    : Promise.resolve([]);
  const checks = [
    storage,
    isSound("SLACK_BASE_URL", "SLACK_BOT_TOKEN") ? checkBotToken(config) : [],
    isSound("SLACK_BASE_URL", "SLACK_APP_TOKEN") ? checkAppToken(config) : [],
    ...config.providers
      .filter(({ id }) => isSound(`${id.toUpperCase()}_`))
      .map((provider) => checkProvider(config, provider, storage)),
    config.policyPath ? checkPolicy(config) : [],
    isSound("PUBLIC_URL") ? checkPublicUrl(config.site.publicUrl) : [],
  ];
  findings.push(...(await Promise.all(checks)).flat());

  const failures = findings.filter(({ status }) => status === "fail").length;
  await report(
    flags,
    { ok: failures === 0, findings },
    table(findings.map(({ status, check, message }) => [status, check, message])),
  );
  if (failures > 0) {
    throw new VaultError(
      "invalid_config",
      `${failures} of the checks failed. Mend them as it says above, and run this again.`,
    );
  }
}

function checkPolicy(config: ServeConfig): Promise<Finding> {
  const finding = findingsOf("policy");
  return loadPolicy(config).then(
    () => finding("ok", `${config.policyPath} gives a policy.`),
    (error: VaultError) => finding("fail", error.message),
  );
}

async function checkPublicUrl(publicUrl: string): Promise<Finding> {
  const response = await sendAsFetch(`${publicUrl}/healthz`, { signal: AbortSignal.timeout(TIMEOUT_MS) }).catch(
    () => undefined,
  );
  await response?.body?.cancel();
  if (response?.ok) return { check: "address", status: "ok", message: `${publicUrl} answers.` };
  if (response) {
    const message = `${publicUrl}/healthz gave ${response.status}. That is fine for a bot of your own; for \`serve\`, the address must lead to PORT.`;
    return { check: "address", status: "warn", message };
  }
  return {
    check: "address",
    status: "warn",
    message: `${publicUrl} does not answer yet. Once \`serve\` runs, it must lead to PORT.`,
  };
}
