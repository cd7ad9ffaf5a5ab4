// A private key in place of a client secret. It is read and checked at start; `oauth/client-auth.ts` signs with it.

import {
  createHash,
  createPrivateKey,
  createPublicKey,
  type JsonWebKey,
  KeyObject,
  type webcrypto,
  X509Certificate,
} from "node:crypto";
import { parseJson, textAt } from "../net/json.ts";
import { DAY } from "../time.ts";
import { demand } from "./options.ts";

/** Not `JsonWebKey`, which later versions of Node's types no longer export. */
type Jwk = webcrypto.JsonWebKey & { kid?: string };

export interface ClientKeyOptions {
  /** RSA, EC or Ed25519, without a passphrase: PEM, a JWK, or a `KeyObject`. */
  privateKey: string | Uint8Array | KeyObject | Jwk | undefined;
  /** The `kid` by which the server knows the key. Default: a JWK's own. */
  keyId?: string | undefined;
  /** The key's certificate, in PEM, whose thumbprint is then sent. Default: one in the same PEM as the key. */
  certificate?: string | Uint8Array | undefined;
  /** The assertion's `aud`. Default: the address being called, or at an MCP server its issuer. */
  audience?: string | undefined;
}

export interface ClientKey {
  /** It prints as nothing. */
  readonly privateKey: KeyObject;
  /** Tells one key from another where settings are compared. */
  readonly publicKey: Jwk;
  readonly alg: string;
  readonly keyId?: string;
  readonly audience?: string;
  readonly certificate?: { readonly sha1: string; readonly sha256: string; readonly expiresAt: number };
}

const FIELDS = ["privateKey", "keyId", "certificate", "audience"];
/** By curve, or else by type. The first is the default, and a JWK may name another. */
const ALGORITHMS: Record<string, string[]> = {
  RSA: ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"],
  "P-256": ["ES256"],
  "P-384": ["ES384"],
  "P-521": ["ES512"],
  Ed25519: ["EdDSA", "Ed25519"],
};
const WARN_AHEAD_MS = 30 * DAY;

/** Throws `invalid_config`, and never prints a value. */
export function readClientKey(name: string, options: ClientKeyOptions): ClientKey {
  const what = `${name}'s clientKey`;
  const stray = Object.keys(options).some((field) => !FIELDS.includes(field));
  demand(!stray, `${what} takes only ${FIELDS.join(", ")}.`);
  const { keyId, audience } = options;
  const isText = [keyId, audience].every((field) => typeof (field ?? "") === "string");
  demand(isText, `${what} needs strings for its keyId and audience.`);
  demand(options.privateKey, `${what} has no privateKey.`);

  const source = unescaped(options.privateKey);
  const jwk = typeof source === "string" ? parseJson(source) : source;
  const privateKey =
    source instanceof KeyObject
      ? source
      : attempt(() => createPrivateKey(jwk ? { key: jwk as JsonWebKey, format: "jwk" } : String(source)));
  demand(
    privateKey?.type === "private",
    `${what} has an unreadable privateKey. Give the private key itself, as PEM or a JWK, without a passphrase.`,
  );
  const publicKey = attempt(() => createPublicKey(privateKey).export({ format: "jwk" })) ?? {};
  const algorithms = ALGORITHMS[publicKey.crv ?? publicKey.kty ?? ""] ?? [];
  const alg = algorithms.find((one) => one === textAt(jwk, "alg")) ?? algorithms[0];
  demand(
    alg && (privateKey.asymmetricKeyDetails?.modulusLength ?? 2048) >= 2048,
    `${what} must be RSA of 2048 bits or more, EC on P-256, P-384 or P-521, or Ed25519.`,
  );
  const pem = options.certificate || (typeof source === "string" && source.includes("BEGIN CERTIFICATE") && source);
  const certificate = pem ? readCertificate(what, pem, privateKey) : undefined;
  return { privateKey, publicKey, alg, keyId: keyId || textAt(jwk, "kid"), audience, certificate };
}

function readCertificate(what: string, given: string | Uint8Array, key: KeyObject): ClientKey["certificate"] {
  const certificate = attempt(() => new X509Certificate(typeof given === "string" ? String(unescaped(given)) : given));
  demand(certificate, `${what} has an unreadable certificate. Give the certificate itself, as PEM.`);
  demand(
    certificate.checkPrivateKey(key),
    `${what} has a certificate that does not match its private key. Give the one that was made for this key.`,
  );
  const expiresAt = Date.parse(certificate.validTo);
  const thumbprint = (hash: string): string => createHash(hash).update(certificate.raw).digest("base64url");
  return { sha1: thumbprint("sha1"), sha256: thumbprint("sha256"), expiresAt };
}

/** An expired certificate is only warned of: the calendar must not stop other providers, or an operator's `revoke`. */
export function keyWarnings(name: string, key: ClientKey | undefined): string[] {
  const expiresAt = key?.certificate?.expiresAt ?? Number.POSITIVE_INFINITY;
  return expiresAt < Date.now() + WARN_AHEAD_MS ? [`${name}'s certificate ${expiry(expiresAt)}`] : [];
}

export function hasExpiredCertificate({ certificate }: ClientKey): boolean {
  return certificate !== undefined && certificate.expiresAt <= Date.now();
}

/** What to check when the server refuses a client that signs with this key. */
export function keyAdvice(key: ClientKey): string {
  return key.certificate && hasExpiredCertificate(key)
    ? `The app's certificate ${expiry(key.certificate.expiresAt)}`
    : "Whoever runs the app must check that its client key is registered there, and the key's ID, its audience and the clock.";
}

function expiry(at: number): string {
  const date = new Date(at).toISOString().slice(0, 10);
  return `${at > Date.now() ? "expires" : "expired"} on ${date}. Register a new one with the provider, and set it here.`;
}

/** Bytes as text. A PEM that was put on one line for the environment has `\n` for its line breaks. */
function unescaped(source: unknown): unknown {
  const text = source instanceof Uint8Array ? new TextDecoder().decode(source) : source;
  return typeof text === "string" && text.includes("-----BEGIN") ? text.replace(/(\\r)?\\n/g, "\n") : text;
}

/** Node's own complaint may quote the key. */
function attempt<T>(read: () => T): T | undefined {
  try {
    return read();
  } catch {
    return undefined;
  }
}
