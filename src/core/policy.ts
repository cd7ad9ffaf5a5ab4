/** One call, as a policy sees it, with its connection's owner. */
export type PolicyCall = { tenantId: string; provider: string } & (
  | { userId: string; team?: undefined }
  | { team: true; userId?: undefined }
) & {
    /** The ID of the person who acted, `job`, `key:<id>` for the HTTP API, or `slack` for an event in which nobody did. */
    actor: string;
    /** Where the person asked. */
    channelId: string | undefined;
    /** A top-level message is its own thread. A slash command has none. */
    threadId?: string;
    /** In upper case. `TOKEN` when the token itself is taken, and then `url` is the API's base. */
    method: string;
    url: string;
    /** Below the API's base, decoded and normalized, with no query. Write rules against this, and not `url`. */
    path?: string;
    writes: boolean;
    /** The name of an MCP tool that is being called. */
    tool?: string;
    /** A tool's arguments, or a JSON or form body. Undefined if a server might read it in another way. */
    args?: Record<string, unknown>;
  };

export interface PolicyAnswer {
  decision: "allow" | "deny" | "ask";
  /** Goes into a denial's message, and so to the model. */
  reason?: string;
  /** The first line of the card. */
  summary?: string;
  /** Offers "Allow in this thread". */
  remember?: "thread";
}

type Answer = PolicyAnswer["decision"] | PolicyAnswer;

export type Policy = (call: PolicyCall) => Answer | PromiseLike<Answer>;
