import type { Person } from "../../owner.ts";
import type { Principal } from "../access/access.ts";
import type { Need } from "../access/needs.ts";
import type { Core } from "../core.ts";
import type { Conversation, Notice } from "../notices.ts";
import type { MessageRef } from "../platform.ts";
import type { OpenedConnection } from "../records/connections.ts";
import type { Delivery } from "./delivery.ts";
import type { Run } from "./run.ts";

/** Who makes a call, as established by a platform's signature, a credential or the developer's word. */
export interface Caller extends Principal {
  /** Who the audit says it was: a person's ID, `key:<id>`, `job`, or the platform where nobody acted. */
  actor: string;
  /** The person who acted, who is asked if the policy says so. Without one, the connection's owner is. */
  person?: Person;
  /** Where they asked. The policy is told of it, so only a platform can vouch for it. */
  conversation?: Conversation;
  /** How a card names a caller that is not the person's own request. */
  label?: string;
  /** The title that a server gave a tool, for a caller that has the server's list. */
  toolTitle?(provider: string, tool: string): string | undefined;
  /** A job has neither, though it may be called from within one. */
  delivery?: Delivery;
  run?: Run;
  /** Of the delegation whose token it holds. It is the token's hash, and no secret. */
  delegationId?: string;
  /** It makes a call again when it gives up on it, perhaps without saying so. The newer then supersedes the older. */
  retries?: boolean;
  /** Says which call is the same, before there is a connection to prepare it for. Undefined if it only reads. */
  writeDigest?(): string | undefined;
  /** How long a call waits for an approval. Five minutes by default, and at most. */
  approvalWaitMs?: number;
  /** The adapter's own way to the person, while it has a better one than `conversation`. */
  notify?(notice: Notice): Promise<MessageRef | undefined>;
  /** Runs before a person is asked anything. Throws if that cannot be done here. */
  beforeAsking?(): Promise<void>;
  /** Throws `call_denied` if the credential that let it in no longer holds. */
  verify?(): Promise<void>;
  /** Set where a connection that has died, or lacks a scope, is asked for and awaited in place. */
  reconnect?(need: Need, signal?: AbortSignal | null): Promise<unknown>;
  /** Told of each grant whose token is about to be sent. */
  onSend?(opened: OpenedConnection): void;
  /** Gives the ID of a new MCP session, in place of one that the server has forgotten. */
  reopenSession?(): Promise<string | undefined>;
  /** Set where the caller sees to its own cancellations, by this key. */
  cancelKey?: string;
  /** Called when a call fails for a reason other than what it asked for. */
  onFailure?(): void;
}

export function notify(core: Core, caller: Caller, to: Person, notice: Notice): Promise<MessageRef | undefined> {
  return caller.notify ? caller.notify(notice) : core.platform(to).notify(to, notice, caller.conversation);
}
