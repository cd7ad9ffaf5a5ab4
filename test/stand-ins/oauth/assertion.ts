// private_key_jwt (RFC 7523) as Entra and Salesforce check it, with Node's crypto alone.
import { constants, createHash, verify, X509Certificate } from "node:crypto";
import type { Fields, Received } from "./http.ts";
import type { Site, Vendor } from "./vendor.ts";

export interface AssertionRules {
  /** The algorithms that are taken, each with the header that must then hold the certificate's thumbprint. */
  thumbprints: Record<string, "x5t" | "x5t#S256" | null>;
  maxLifeSeconds: number;
  needsNotBefore?: boolean;
}

const decoded = (part = "") => JSON.parse(Buffer.from(part, "base64url").toString());

/** Goes by the real clock, as a signer must. Each `jti` works once. */
export function isAssertedClient(request: Received, fields: Fields, site: Site, vendor: Vendor, seen: Set<string>) {
  const rules = vendor.assertions;
  if (!rules || !site.certificate || request.headers.authorization || "client_secret" in fields) return false;
  if (fields.client_assertion_type !== "urn:ietf:params:oauth:client-assertion-type:jwt-bearer") return false;
  site.ledger.issued.push(fields.client_assertion!);
  const [head, body, signature = ""] = fields.client_assertion!.split(".");
  const [header, { iss, sub, aud, jti, nbf, exp }] = [decoded(head), decoded(body)];
  const { raw, publicKey } = new X509Certificate(site.certificate);

  const field = rules.thumbprints[header.alg];
  if (field === undefined) return false;
  const thumbprint = createHash(field === "x5t" ? "sha1" : "sha256").update(raw);
  if (field && header[field] !== thumbprint.digest("base64url")) return false;
  const padding = header.alg === "PS256" ? constants.RSA_PKCS1_PSS_PADDING : constants.RSA_PKCS1_PADDING;
  const key = { key: publicKey, padding, saltLength: 32 };
  if (!verify("sha256", Buffer.from(`${head}.${body}`), key, Buffer.from(signature, "base64url"))) return false;

  const now = Date.now() / 1000;
  const from = nbf ?? (rules.needsNotBefore ? Number.NaN : now);
  const isTimely = from <= now && now < exp && exp - from <= rules.maxLifeSeconds;
  const isNew = typeof jti === "string" && !seen.has(jti);
  seen.add(jti);
  const isOwn = [iss, sub, fields.client_id].every((id) => id === site.clientId);
  return isOwn && aud === site.url + vendor.tokenPath && isTimely && isNew;
}
