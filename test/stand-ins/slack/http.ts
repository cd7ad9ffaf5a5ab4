import type { IncomingMessage } from "node:http";

export interface Reply {
  status: number;
  headers: Record<string, string>;
  body: string;
}

export function json(value: unknown, status = 200, headers: Record<string, string> = {}): Reply {
  return { status, headers: { "content-type": "application/json", ...headers }, body: JSON.stringify(value) };
}

export function plain(body: string, status: number): Reply {
  return { status, headers: { "content-type": "text/plain" }, body };
}

export function readBody(stream: IncomingMessage): Promise<string> {
  return new Promise((resolve, reject) => {
    const chunks: Buffer[] = [];
    stream.on("data", (chunk: Buffer) => chunks.push(chunk));
    stream.on("end", () => resolve(Buffer.concat(chunks).toString()));
    stream.on("error", reject);
  });
}

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The parsed value, or the text itself if it is not JSON. */
export function parseJson(text: string): unknown {
  try {
    return text && JSON.parse(text);
  } catch {
    return text;
  }
}

export function isLoopback({ hostname }: URL): boolean {
  return /^(localhost|127(\.\d{1,3}){3}|\[::1\])$/.test(hostname);
}
