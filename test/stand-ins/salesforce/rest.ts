import { bodyFields, type Fields, json, type Received, type Reply } from "../oauth/http.ts";
import { personOf } from "../oauth/people.ts";
import { echo } from "../oauth/vendor.ts";
import { runQuery } from "./query.ts";
import { QueryError } from "./soql.ts";

const BASE_PATH = "/services/data/v66.0";
const ORG_ID = "00D000000000001EAA";

const failure = (status: number, errorCode: string, message: string) => json(status, [{ message, errorCode }]);

const BLOCKS = {
  api_limit: failure(403, "REQUEST_LIMIT_EXCEEDED", "TotalRequests Limit exceeded."),
  api_disabled: failure(403, "API_DISABLED_FOR_ORG", "The REST API is not enabled for this Organization."),
  /** The 401 that no refresh cures. */
  session_not_valid: failure(401, "INVALID_SESSION_ID", "This session is not valid for use with the REST API"),
};

export type Block = keyof typeof BLOCKS;

export interface Caller {
  account: string;
  scopes: readonly string[];
}

/** A request that changes something, as it arrived. */
export interface Write {
  account: string;
  method: string;
  path: string;
  body: string;
}

/** A Salesforce org: its REST API, and what its admin has allowed to whom. */
export class Org {
  readonly tasks: { account: string; fields: Fields }[] = [];
  /** Is told of each write that is taken, whatever becomes of its reply. */
  onWrite: ((write: Write) => void) | undefined;
  readonly #hidden = new Map<string, Set<string>>();
  readonly #blocks = new Map<string | undefined, Block | undefined>();
  #calls = 0;

  /** Hides objects (`Lead`, `Account`) or fields (`Contact.Phone`) from an account, and shows it all others. */
  hide(account: string, ...names: string[]): void {
    this.#hidden.set(account, new Set(names));
  }

  /** Fails every API call of one account, or of the whole org. Undefined lifts the block. */
  block(block: Block | undefined, account?: string): void {
    this.#blocks.set(account, block);
  }

  /** `caller` is undefined when the access token does not work. */
  answer(request: Received, caller: Caller | undefined): Reply {
    if (!caller) return failure(401, "INVALID_SESSION_ID", "Session expired or invalid");
    const { account, scopes } = caller;
    const block = this.#blocks.get(account) ?? this.#blocks.get(undefined);
    if (block) return BLOCKS[block];
    if (!scopes.includes("api") && !scopes.includes("full")) return BLOCKS.session_not_valid;

    const { method, rawPath: path, body } = request;
    if (method !== "GET" && method !== "HEAD") this.onWrite?.({ account, method, path, body });
    if (`${request.path}/`.startsWith(`${BASE_PATH}/echo/`)) return echo(request, account);
    if (`${request.method} ${request.path}` === `POST ${BASE_PATH}/sobjects/Task`) {
      const fields = bodyFields(request, ["json"]);
      if (!fields) return failure(400, "JSON_PARSER_ERROR", "The body is not a JSON object");
      const number = this.tasks.push({ account, fields });
      return json(201, { id: `00T${String(number).padStart(12, "0")}AAA`, success: true, errors: [] });
    }
    if (request.path.replace(/\/$/, "") !== `${BASE_PATH}/query`) {
      return failure(404, "NOT_FOUND", "The requested resource does not exist");
    }
    if (request.method !== "GET") return failure(405, "METHOD_NOT_ALLOWED", "Allowed are GET,HEAD");
    try {
      const body = runQuery(request.query.get("q") ?? "", account, this.#hidden.get(account), BASE_PATH);
      return { status: 200, headers: { "sforce-limit-info": `api-usage=${++this.#calls}/5000000` }, body };
    } catch (error) {
      if (error instanceof QueryError) return failure(400, error.errorCode, error.message);
      throw error;
    }
  }
}

export const userIdOf = (account: string) => `005${String(personOf(account).number).padStart(12, "0")}AAA`;

/** What Salesforce adds to a standard token reply. */
export function tokenExtras(account: string, loginUrl: string, instanceUrl: string, nowMs: number) {
  return {
    instance_url: instanceUrl,
    id: `${loginUrl}/id/${ORG_ID}/${userIdOf(account)}`,
    token_type: "Bearer",
    issued_at: String(nowMs),
    signature: "c3RhbmQtaW4gc2lnbmF0dXJl",
  };
}

export function userinfo(caller: Caller | undefined, loginUrl: string): Reply {
  if (!caller) return { status: 403, headers: { "content-type": "text/plain" }, body: "Bad_OAuth_Token" };
  const { name, email } = personOf(caller.account);
  const userId = userIdOf(caller.account);
  const sub = `${loginUrl}/id/${ORG_ID}/${userId}`;
  return json(200, { sub, user_id: userId, organization_id: ORG_ID, preferred_username: email, name, email });
}
