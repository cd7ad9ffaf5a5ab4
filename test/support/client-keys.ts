// Keys and self-signed certificates, made afresh: Node can read a certificate but cannot write one.
import { createPublicKey, generateKeyPairSync, type KeyObject, sign } from "node:crypto";

const DAY_MS = 86_400_000;

export const pemOf = (key: KeyObject) => String(key.export({ type: "pkcs8", format: "pem" }));
export const rsaKey = (modulusLength = 2048) => generateKeyPairSync("rsa", { modulusLength }).privateKey;
export const ecKey = (namedCurve = "P-256") => generateKeyPairSync("ec", { namedCurve }).privateKey;
export const publicJwk = (key: KeyObject) => createPublicKey(key).export({ format: "jwk" });

function der(tag: number, ...parts: Buffer[]): Buffer {
  const body = Buffer.concat(parts);
  const { length } = body;
  const size = length < 128 ? [length] : length < 256 ? [0x81, length] : [0x82, length >> 8, length & 0xff];
  return Buffer.concat([Buffer.from([tag, ...size]), body]);
}

/** X.509, in PEM, for an RSA key. It expires that many days from now. */
export function certificateFor(key: KeyObject, days = 365): string {
  const hex = (text: string) => Buffer.from(text, "hex");
  const time = (inDays: number) =>
    der(0x17, Buffer.from(new Date(Date.now() + inDays * DAY_MS).toISOString().replace(/^\d\d|[-:T]|\.\d+/g, "")));
  const sha256WithRsa = hex("300d06092a864886f70d01010b0500");
  const name = der(0x30, der(0x31, der(0x30, hex("0603550403"), der(0x0c, Buffer.from("test")))));
  const publicKey = createPublicKey(key).export({ type: "spki", format: "der" });
  const signed = der(0x30, hex("020101"), sha256WithRsa, name, der(0x30, time(-400), time(days)), name, publicKey);
  const whole = der(0x30, signed, sha256WithRsa, der(0x03, hex("00"), sign("sha256", signed, key)));
  const lines = whole.toString("base64").match(/.{1,64}/g)!;
  return `-----BEGIN CERTIFICATE-----\n${lines.join("\n")}\n-----END CERTIFICATE-----\n`;
}
