import type { IncomingHttpHeaders } from "node:http";
import { isRecord, json, parseJson, plain, type Reply } from "./http.ts";
import { type Call, Refusal, type State } from "./state.ts";
import type { Tokens } from "./tokens.ts";
import type { Installation } from "./world.ts";

type Args = Record<string, unknown>;

export type Method =
  | { auth: "bot"; scope?: string; run(args: Args, installation: Installation): object }
  | { auth: "client" | "own"; run(args: Args, token: string | undefined): object | Promise<object> };

export type Failure =
  /** HTTP 429 with Retry-After. */
  | { retryAfterSeconds: number }
  | { status: number }
  /** HTTP 200 with `ok: false`. */
  | { error: string }
  /** True never answers. A promise holds the call back until it resolves, and then lets it run. */
  | { hang: true | Promise<unknown> };

/** The door for everything the app sends: it logs the call, plays scripted failures and checks credentials. */
export class WebApi {
  readonly #state: State;
  readonly #tokens: Tokens;
  readonly #methods: Map<string, Method>;
  readonly #scripts = new Set<{ method: string; failure: Failure; times: number }>();

  constructor(state: State, tokens: Tokens, methods: Record<string, Method>) {
    this.#state = state;
    this.#tokens = tokens;
    this.#methods = new Map(Object.entries(methods));
  }

  /** Makes the next calls of a method, of "response_url" or of "*" fail. Returns a function that calls it off. */
  fail(method: string, failure: Failure, { times = 1 }: { times?: number } = {}): () => void {
    const script = { method, failure, times };
    this.#scripts.add(script);
    return () => void this.#scripts.delete(script);
  }

  async call(name: string, query: URLSearchParams, headers: IncomingHttpHeaders, body: string): Promise<Reply> {
    const args = { ...Object.fromEntries(query), ...parseArgs(headers, body) };
    const bearer = headers.authorization?.match(/^Bearer (.+)$/)?.[1];
    const call = this.#log(name, args, bearer ?? (typeof args.token === "string" ? args.token : undefined));
    const failure = await this.#scripted(call);
    if (failure) return failure;
    const replyHeaders: Record<string, string> = {};
    try {
      const method = this.#methods.get(name);
      if (!method) throw this.#state.violation("unknown_method", [`the stand-in has no ${name}`]);
      if (method.auth === "client") this.#checkClient(args, headers);
      if (method.auth !== "bot") return json({ ok: true, ...(await method.run(args, call.token)) });
      const installation = this.#tokens.check(call.token);
      const provided = [...installation.scopes].join(",");
      replyHeaders["x-oauth-scopes"] = provided;
      if (method.scope && !installation.scopes.has(method.scope)) {
        throw new Refusal("missing_scope", { needed: method.scope, provided });
      }
      return json({ ok: true, ...method.run(args, installation) }, 200, replyHeaders);
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      call.error = error.message;
      return json({ ok: false, error: error.message, ...error.details }, 200, replyHeaders);
    }
  }

  /** A post to a `response_url`, which reports failure by its status. */
  async respond(body: string, deliver: (message: Args) => void): Promise<Reply> {
    const message = parseJson(body);
    const call = this.#log("response_url", isRecord(message) ? message : { body }, undefined);
    const failure = await this.#scripted(call);
    if (failure) return failure;
    try {
      deliver(call.args);
      return json({ ok: true });
    } catch (error) {
      if (!(error instanceof Refusal)) throw error;
      call.error = error.message;
      return plain(error.message, error.message.endsWith("_url") ? 404 : 400);
    }
  }

  #log(method: string, args: Args, token: string | undefined): Call {
    const call = { method, args, token, atMs: this.#state.now() };
    this.#state.record(method, args);
    if (this.#state.history) this.#state.calls.push(call);
    return call;
  }

  async #scripted(call: Call): Promise<Reply | undefined> {
    // A test that waits for this call goes on only after the call has had its effect, or has begun to hang.
    setImmediate(() => this.#state.unreadCalls.put(call));
    const script = [...this.#scripts].find(({ method }) => method === call.method || method === "*");
    if (!script) return undefined;
    if (--script.times <= 0) this.#scripts.delete(script);
    const { failure } = script;
    if ("hang" in failure) {
      await (failure.hang === true ? new Promise(() => {}) : failure.hang);
      return undefined;
    }
    if ("status" in failure) {
      call.error = `http_${failure.status}`;
      return plain("Something went wrong.", failure.status);
    }
    call.error = "error" in failure ? failure.error : "ratelimited";
    const body = { ok: false, error: call.error };
    return "error" in failure ? json(body) : json(body, 429, { "retry-after": String(failure.retryAfterSeconds) });
  }

  #checkClient(args: Args, headers: IncomingHttpHeaders): void {
    const basic = headers.authorization?.match(/^Basic (.+)$/)?.[1];
    const [id, secret] = basic
      ? Buffer.from(basic, "base64").toString().split(":")
      : [args.client_id, args.client_secret];
    if (id !== this.#state.app.clientId) throw new Refusal("invalid_client_id");
    if (secret !== this.#state.app.clientSecret) throw new Refusal("bad_client_secret");
  }
}

export function required(args: Args, name: string): string {
  const value = args[name];
  if (typeof value === "string" && value) return value;
  throw new Refusal("invalid_arguments", { response_metadata: { messages: [`[ERROR] missing field: ${name}`] } });
}

function parseArgs(headers: IncomingHttpHeaders, body: string): Args {
  if (headers["content-type"]?.startsWith("application/json")) {
    const parsed = parseJson(body);
    return isRecord(parsed) ? parsed : {};
  }
  const args: Args = Object.fromEntries(new URLSearchParams(body));
  for (const name of ["blocks", "view"]) {
    if (typeof args[name] === "string") args[name] = parseJson(args[name]);
  }
  return args;
}
