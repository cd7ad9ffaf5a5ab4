import { hash, randomBytes, randomInt, randomUUID, timingSafeEqual } from "node:crypto";

/** 256 random bits in base64url: 43 characters, which is also a valid PKCE verifier. */
export function randomToken(): string {
  return randomBytes(32).toString("base64url");
}

export function randomCode(): string {
  return String(randomInt(1_000_000)).padStart(6, "0");
}

/** What is stored in place of a value that only has to be recognised. One namespace's hash is useless in another. */
export function fingerprint(namespace: string, ...values: string[]): string {
  return sha256(JSON.stringify(["bolt-vault/v1/hash", namespace, ...values]));
}

/** The S256 challenge of RFC 7636 §4.2. */
export function codeChallenge(codeVerifier: string): string {
  return sha256(codeVerifier);
}

/** Compares in constant time, whatever the lengths. */
export function sameSecret(a: string, b: string): boolean {
  return timingSafeEqual(Buffer.from(sha256(a)), Buffer.from(sha256(b)));
}

function sha256(text: string): string {
  return hash("sha256", text, "base64url");
}

/** Not a secret: it ties together the log lines of one request and the error that its sender sees. */
export function requestId(): string {
  return randomUUID().slice(-12);
}
