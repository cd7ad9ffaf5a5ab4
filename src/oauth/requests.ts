// The calls to a provider that simple-oauth2 cannot express: who-am-I and revocation.

import { codeOf, hasCode, VaultError } from "../errors.ts";
import { readFields } from "../net/fields.ts";
import { type Fields, parseJson, textAt } from "../net/json.ts";
import { blameProxy } from "../net/proxy.ts";
import { sendForText } from "../net/send.ts";
import { account, basicAuth } from "../providers/preset.ts";
import type { Account, IdentifyTools, Provider, ProviderRequest, Tokens } from "../providers/provider.ts";
import { authenticate } from "./client-auth.ts";
import { isOwnAddress } from "./grant.ts";

/** The headers that make a request the grant's. */
export function authHeaders(provider: Provider, tokens: Tokens): Record<string, string> {
  const { headers = {}, authHeader = "authorization", authScheme = "Bearer", authValue } = provider.api;
  return { ...headers, [authHeader]: authValue?.(tokens) ?? `${authScheme} ${tokens.accessToken}` };
}

/** A grant's tokens, in each form in which they are sent. */
export function secretsOf({ api }: Provider, tokens: Tokens): string[] {
  const encoded = /^Basic (.+?)=*$/.exec(api.authValue?.(tokens) ?? "")?.[1];
  return [tokens.accessToken, tokens.refreshToken, encoded].filter((secret) => secret !== undefined);
}

/** Asks who consented. Undefined if the provider has no way to say. Throws only `VaultError`. */
export async function identify(
  provider: Provider,
  tokens: Tokens,
  reply: Fields,
  timeoutMs: number,
  onAnswer?: (status: number, body: string) => void,
): Promise<Account | undefined> {
  const request: IdentifyTools["send"] = async ({ authorized, ...given }) => {
    const headers = { ...(authorized && authHeaders(provider, tokens)), ...given.headers };
    const { status, text } = await call(provider, { ...given, headers }, timeoutMs);
    if (authorized) onAnswer?.(status, text);
    if (status >= 200 && status < 300) return parseJson(text);
    throw new VaultError(
      "provider_unavailable",
      `${provider.name} answered ${status} when asked whose account this is.`,
    );
  };
  const get: IdentifyTools["get"] = (url) => request({ url, authorized: true });
  try {
    if (provider.oauth.identify) return await provider.oauth.identify({ tokens, reply, get, send: request });
    if (!provider.oauth.userinfoUrl) return undefined;
    const user = await get(provider.oauth.userinfoUrl);
    const names = ["email", "preferred_username", "name"].map((claim) => textAt(user, claim));
    return account(textAt(user, "sub") ?? textAt(user, "id"), ...names);
  } catch (error) {
    if (error instanceof VaultError) throw error;
    throw new VaultError(
      "provider_unavailable",
      blameProxy(codeOf(error), provider.name) ??
        `${provider.name} did not say whose account this is (${codeOf(error)}).`,
    );
  }
}

/** `unknown`: who-am-I gave no clear answer. `unchecked`: the provider has no such call. */
export type Verdict = "accepted" | "rejected" | "unknown" | "unchecked";

/** Whether the provider's who-am-I still takes an access token. */
export async function checkToken(provider: Provider, tokens: Tokens, timeoutMs: number): Promise<Verdict> {
  const verdicts: Verdict[] = [];
  const note = (status: number, body: string): void => {
    const isRejected = status < 500 && readRejection(provider, status, body) === "expired";
    verdicts.push(status >= 200 && status < 300 ? "accepted" : isRejected ? "rejected" : "unknown");
  };
  const url = provider.api.checkUrl;
  const asking = url
    ? call(provider, { url, headers: authHeaders(provider, tokens) }, timeoutMs).then(({ status, text }) =>
        note(status, text),
      )
    : identify(provider, tokens, {}, timeoutMs, note);
  await asking.catch(() => {});
  const canAsk = url ?? provider.oauth.identify ?? provider.oauth.userinfoUrl;
  return verdicts.includes("accepted") ? "accepted" : (verdicts[0] ?? (canAsk ? "unknown" : "unchecked"));
}

export function readRejection({ api }: Provider, status: number, body: string): "expired" | "maybe" | undefined {
  if (api.readRejection) return api.readRejection(status, body);
  return status === 401 ? "expired" : undefined;
}

export function canRevoke(provider: Provider): boolean {
  return Boolean(provider.oauth.revokeRequest ?? provider.oauth.revokeUrl);
}

/** Asks the provider to end a grant. Gives undefined once it is gone, or else a short word for why to try again. */
export async function revoke(provider: Provider, tokens: Tokens, timeoutMs: number): Promise<string | undefined> {
  try {
    const post = async (more?: Record<string, string>) => {
      const request = provider.oauth.revokeRequest?.(tokens) ?? (await standardRevocation(provider, tokens, more));
      return { request, ...(await call(provider, { method: "POST", ...request }, timeoutMs)) };
    };
    const first = await post();
    // The Python SDK wants the field from every client, even one that has no secret.
    const wantsField = first.status === 400 && /client_secret: Field required/.test(first.text);
    const { request, status, text } = wantsField ? await post({ client_secret: "" }) : first;
    const isSuccess = status >= 200 && status < 300;
    const { error, ok, success } = readFields(Buffer.from(text)) ?? {};
    // A web page comes from something that stands before the endpoint.
    const isPage = /^\s*<(!doctype )?html/i.test(text);
    if (isSuccess && !isPage && !error && ok !== false && success !== false) return undefined;
    // Anything but the provider's word that the token is already gone is tried again. A gateway says 400 too.
    const byOwnToken = Object.values(request.headers ?? {}).some((value) => value.endsWith(` ${tokens.accessToken}`));
    const saysGone =
      /\b(invalid_(token|grant)|token not found)\b/.test(text) || provider.oauth.revokedReply?.test(text);
    const disowned =
      ((status === 400 || isSuccess) && saysGone) ||
      (status === 404 && request.method === "DELETE") ||
      (status === 401 && byOwnToken);
    return disowned ? undefined : (/invalid_client|unauthorized_client/.exec(text)?.[0] ?? `http_${status}`);
  } catch (error) {
    return hasCode(error, "host_not_allowed") ? error.code : codeOf(error);
  }
}

/** RFC 7009 §2.1. Revoking the refresh token takes its access tokens with it. */
async function standardRevocation(provider: Provider, tokens: Tokens, more = {}): Promise<ProviderRequest> {
  const url = provider.oauth.revokeUrl ?? "";
  const form = tokens.refreshToken
    ? { token: tokens.refreshToken, token_type_hint: "refresh_token" }
    : { token: tokens.accessToken, token_type_hint: "access_token" };
  const { basic, params } = await authenticate(provider, url);
  return { url, form: { ...form, ...more, ...params }, headers: basic && { authorization: basicAuth(basic) } };
}

async function call(
  provider: Provider,
  { url, method, headers, form, json }: ProviderRequest,
  timeoutMs: number,
): Promise<{ status: number; text: string }> {
  if (!isOwnAddress(provider, url)) {
    throw new VaultError("host_not_allowed", `That address is not one of ${provider.name}'s, so nothing was sent.`);
  }
  const body = form ? String(new URLSearchParams(form)) : JSON.stringify(json);
  const all = new Headers({ accept: "application/json", "user-agent": "bolt-vault" });
  if (body) all.set("content-type", form ? "application/x-www-form-urlencoded" : "application/json");
  for (const [name, value] of Object.entries(headers ?? {})) all.set(name, value);
  const signal = AbortSignal.timeout(timeoutMs);
  return sendForText(new URL(url), {
    method: method ?? (body ? "POST" : "GET"),
    headers: Object.fromEntries(all),
    body,
    signal,
    reach: provider.oauth.givenUrls?.includes(url) ? undefined : provider.oauth.reach,
  });
}
