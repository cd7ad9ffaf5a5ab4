import { callbackUrl } from "../../../core/core.ts";
import { VaultError } from "../../../errors.ts";
import { blameProxy } from "../../../net/proxy.ts";
import { OAuthClient } from "../../../oauth/client.ts";
import { blankGrant } from "../../../oauth/grant.ts";
import { isMcp } from "../../../oauth/mcp-discovery.ts";
import { checkPastedToken } from "../../../oauth/pasted-token.ts";
import type { Failure } from "../../../oauth/refusal.ts";
import { hasExpiredCertificate, keyAdvice } from "../../../providers/client-key.ts";
import { actsAsApp, type Provider } from "../../../providers/provider.ts";
import { SECOND, within } from "../../../time.ts";
import type { ServeConfig } from "../config.ts";
import { type Finding, findingsOf, statusOfSilence } from "./finding.ts";
import { checkMcp } from "./mcp.ts";

const TIMEOUT_MS = 10 * SECOND;
/** These may be about the made-up token, or about refreshing as such, and not about the client. */
const AMBIGUOUS = /^(invalid_request|unsupported_grant_type|unauthorized_client|http_40[013])$/;

/** Sends a refresh token that cannot be valid. A provider that minds only that has no quarrel with the client. */
export async function checkProvider(
  config: ServeConfig,
  provider: Provider,
  storage: Promise<Finding[]>,
): Promise<Finding> {
  const finding = findingsOf(provider.id);
  if (provider.oauth.paste) return checkTokenService(provider);
  const { key } = provider.client;
  if (key && hasExpiredCertificate(key)) return finding("fail", keyAdvice(key));
  const redirectUri = callbackUrl(config.site.publicUrl, provider.id);
  const settings = { redirectUri, timeoutMs: TIMEOUT_MS, now: Date.now };
  const client = isMcp(provider)
    ? await checkMcp(config, provider, settings, storage)
    : new OAuthClient(provider, settings);
  if (!(client instanceof OAuthClient)) return client;
  const resolved = await client.resolved().catch((error: VaultError) => error);
  if (resolved instanceof VaultError) return finding("fail", resolved.message);

  const renewing = client.renew({ ...blankGrant(client.provider, []), refreshToken: "bolt-vault-doctor" });
  const silence: Failure = { kind: "transient", code: "timeout" };
  const { failure } = (await within(TIMEOUT_MS, renewing)) ?? { failure: silence };
  const caveats = provider.warnings ?? [];
  const works = (message: string): Finding =>
    finding(caveats.length > 0 ? "warn" : "ok", [...caveats, message].join(" "));
  if (!failure) return works("It issues tokens to this app.");

  const { kind, code } = failure;
  const prefix = provider.id.toUpperCase();
  const credentials = `${prefix}_CLIENT_ID and ${prefix}_CLIENT_${key ? "KEY" : "SECRET"}`;
  const callback = `Its callback URL must be ${redirectUri}`;
  const blame = blameProxy(code, provider.name);
  if (blame) return finding("fail", blame);
  if (kind === "dead") return works(`It answers, and did not object to the client's credentials. ${callback}`);
  if (kind === "transient" || statusOfSilence(code) === "fail") {
    return finding(
      statusOfSilence(code),
      `${resolved.oauth.tokenUrl} gave no usable answer (${code}). Check its status, the ${prefix}_ settings that name an address, the network and HTTPS_PROXY.`,
    );
  }
  if (actsAsApp(provider.oauth) || (kind === "operator" && !AMBIGUOUS.test(code))) {
    return finding("fail", `It refused this app (${code}). ${failure.advice ?? `Check ${credentials}.`}`);
  }
  return finding(
    "warn",
    `It refused a made-up token (${code}) without saying whether ${credentials} are right. Connect once to find out. ${callback}`,
  );
}

/** Sends a token that cannot be valid. The service must refuse it, or it would accept anyone's typo. */
async function checkTokenService(provider: Provider): Promise<Finding> {
  const finding = findingsOf(provider.id);
  const grant = { ...blankGrant(provider, []), accessToken: "bolt-vault-doctor", username: "doctor" };
  const { failure } = await checkPastedToken(provider, grant, TIMEOUT_MS);
  const { checkUrl } = provider.api;
  if (failure?.kind === "dead") return finding("ok", "It answers, and refuses a made-up token.");
  if (failure?.kind === "transient") {
    const silence = `${checkUrl} gave no usable answer (${failure.code}). Check its status, the network and HTTPS_PROXY.`;
    return finding(statusOfSilence(failure.code), blameProxy(failure.code, provider.name) ?? silence);
  }
  const setting = `${provider.id.toUpperCase()}_CHECK_PATH`;
  return finding("fail", `${checkUrl} did not refuse a made-up token. Set ${setting} to a path that needs one.`);
}
