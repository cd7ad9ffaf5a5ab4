// How the app proves who it is to a token or revocation endpoint: by nothing, a secret, or a signed assertion.

import { randomUUID } from "node:crypto";
import type { ClientKey } from "../providers/client-key.ts";
import type { Provider } from "../providers/provider.ts";
import { Secret } from "../secret.ts";

/** Exactly one is set: some servers refuse a `client_id` beside Basic. */
export interface ClientAuth {
  /** Already encoded as the server wants them. */
  basic?: { id: string; secret: Secret };
  params?: Record<string, string>;
}

/** An assertion is dated a little early, for a server whose clock is behind. Salesforce allows five minutes of life. */
const EARLY_SECONDS = 10;
const LIFE_SECONDS = 180;

/** For one request to `url`. A server may take each assertion only once, so ask again for every attempt. */
export async function authenticate({ client, oauth, mcp }: Provider, url: string): Promise<ClientAuth> {
  const { id, secret, key, auth } = client;
  if (key) {
    // Either default names only whoever receives the assertion, so that it cannot be used at another server.
    const audience = key.audience || (mcp && oauth.issuer) || url;
    const client_assertion_type = "urn:ietf:params:oauth:client-assertion-type:jwt-bearer";
    return { params: { client_id: id, client_assertion_type, client_assertion: await assertion(id, key, audience) } };
  }
  if (!secret) return { params: { client_id: id } };
  if (!auth || auth === "body") return { params: { client_id: id, client_secret: secret.reveal() } };
  if (auth === "basic_unencoded") return { basic: { id, secret } };
  return { basic: { id: formEncoded(id), secret: new Secret(formEncoded(secret.reveal())) } };
}

/** RFC 7523 §3. The server judges it by the real time, so the vault's own clock is not asked. */
async function assertion(
  clientId: string,
  { privateKey, alg, keyId, certificate }: ClientKey,
  aud: string,
): Promise<string> {
  const { SignJWT } = await import("jose");
  const iat = Math.floor(Date.now() / 1000) - EARLY_SECONDS;
  // Entra reads the SHA-256 thumbprint beside PS256, and the SHA-1 one beside RS256.
  const thumbprints = { "x5t#S256": certificate?.sha256, x5t: alg === "PS256" ? undefined : certificate?.sha1 };
  return new SignJWT({ iss: clientId, sub: clientId, aud, jti: randomUUID(), iat, nbf: iat, exp: iat + LIFE_SECONDS })
    .setProtectedHeader({ alg, typ: "JWT", kid: keyId, ...thumbprints })
    .sign(privateKey);
}

/** RFC 6749 §2.3.1 and appendix B. */
function formEncoded(text: string): string {
  return encodeURIComponent(text)
    .replaceAll("%20", "+")
    .replace(/[!'()*]/g, (mark) => `%${mark.charCodeAt(0).toString(16).toUpperCase()}`);
}
