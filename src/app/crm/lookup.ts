import type { Connection } from "../../index.ts";

/** One person in a CRM. Every field is outside text. */
export interface Match {
  /** The CRM's word for the record, such as `Contact`. */
  kind: string;
  name: string;
  title?: string;
  company?: string;
  email?: string;
  phone?: string;
  owner?: string;
  /** The record's page in the CRM. */
  url?: string;
}

export interface Findings {
  matches: Match[];
  /** What the person should know about the answer, such as a field that is hidden from them. */
  notes?: string[];
}

/** Searches one CRM as the connection's owner. Asks for at most `MAX_MATCHES + 1`, to tell when there are more. */
export type Lookup = (connection: Connection, address: string) => Promise<Findings>;

export const MAX_MATCHES = 5;
const MAX_REPLY_BYTES = 1024 * 1024;

/** A CRM's refusal, in words for the person. It never quotes the CRM, whose errors repeat the address. */
export class LookupError extends Error {
  /** For the log: the CRM's own code if it is one that we know, or else the status. */
  readonly code: string;

  constructor(message: string, code = "no_access") {
    super(message);
    this.code = code;
  }
}

/** A reply's JSON. Undefined if it is empty, cut off, too long or not JSON. */
export async function readJson(response: Response): Promise<unknown> {
  const chunks: Uint8Array[] = [];
  let size = 0;
  try {
    for await (const chunk of response.body ?? []) {
      size += chunk.length;
      if (size > MAX_REPLY_BYTES) return undefined;
      chunks.push(chunk);
    }
    return JSON.parse(Buffer.concat(chunks).toString());
  } catch {
    return undefined;
  }
}

/** For a reply that the lookup has no better words for. */
export function unexpected(service: string, { status }: Response): LookupError {
  const code = status < 300 ? "unreadable_reply" : `http_${status}`;
  if (status === 429) return new LookupError(`${service} is limiting requests right now. Try again in a minute.`, code);
  if (status === 401 || status === 403) {
    return new LookupError(
      `${service} does not let you search with this connection. Ask your ${service} admin for access.`,
      code,
    );
  }
  return new LookupError(
    `${service} gave an answer that I could not use (status ${status}). Try again in a moment.`,
    code,
  );
}
