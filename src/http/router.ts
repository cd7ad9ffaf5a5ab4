import type { IncomingMessage, ServerResponse } from "node:http";
import type { Core } from "../core/core.ts";
import { localServers, MCP_PATH } from "../core/delegations/delegate.ts";
import { isServerless, settling, whenSettled } from "../core/settle.ts";
import { requestId } from "../crypto/tokens.ts";
import { hasCode, loggable, VaultError } from "../errors.ts";
import { type Exchange, type Route, sendStatus } from "./exchange.ts";
import { exchangeOf, isImitation } from "./node-server.ts";
import { notice, sendPage } from "./pages/page.ts";
import { type ApiRoute, httpApi } from "./proxy/api.ts";
import { createDelegation, DELEGATIONS_PATH } from "./proxy/delegations.ts";
import { PROXY_PREFIX, proxy } from "./proxy/proxy.ts";
import { exchangeOfRequest, responseOf } from "./web-server.ts";

/** A plain Node handler, which is also Express middleware. It never throws and never rejects. */
export type Handler = (req: IncomingMessage, res: ServerResponse, next?: () => void) => void;

/** The host's way to keep the process alive after a response. Without one, the response waits for the work. */
export interface RequestOptions {
  waitUntil?(work: Promise<unknown>): void;
}

export interface Router {
  handler: Handler;
  handleRequest(request: Request, options?: RequestOptions): Promise<Response>;
  mounted: MountedRoute[];
}

export interface MountedRoute {
  path: string;
  method: string[];
  handler: (req: IncomingMessage, res: ServerResponse) => void;
}

const NOT_FOUND = notice(
  404,
  "There is nothing here",
  "This address is not one of the app's pages.",
  "Go back to the conversation and run your command again.",
);

/** Serves `routes` and the HTTP API. If the public URL has a path, requests may come with or without it. */
export function createRouter(core: Core, routes: Route[]): Router {
  const prefix = new URL(core.settings.publicUrl).pathname.replace(/\/$/, "");
  const api = httpApi(core);
  const proxyRoute = proxy(core);
  let mcpRoute: Promise<ApiRoute> | undefined;
  const apiRoutes = new Map<string, ApiRoute>([
    [DELEGATIONS_PATH, (request) => createDelegation(core, request)],
    [
      MCP_PATH,
      async (request) => {
        mcpRoute ??= import("./mcp/endpoint.ts").then(({ mcpEndpoint }) => mcpEndpoint(core));
        return (await mcpRoute)(request);
      },
    ],
  ]);
  localServers.set(core, (request) => handleRequest(request, { waitUntil() {} }));

  const mayFreeze = isServerless();

  /** What answers a request, unless its path is not ours. It never rejects. */
  function find(exchange: Exchange): (() => Promise<void>) | undefined {
    const { req, res } = exchange;
    if (prefix && exchange.path.startsWith(`${prefix}/`)) exchange.path = exchange.path.slice(prefix.length);
    const apiRoute = exchange.path.startsWith(PROXY_PREFIX) ? proxyRoute : apiRoutes.get(exchange.path);
    if (apiRoute) return () => core.work.attempt("HTTP API request", () => api(apiRoute, exchange));

    const atPath = routes.filter((route) => route.path === exchange.path);
    if (atPath.length === 0) return undefined;
    // Link checkers send HEAD. Only the link answers it, as it must not use up a state or a receipt.
    const method = req.method === "HEAD" && exchange.path === "/connect/start" ? "GET" : req.method;
    const route = atPath.find((candidate) => candidate.method === method);
    if (!route) return async () => sendStatus(res, 405, { allow: atPath.map((other) => other.method).join(", ") });
    return () => core.work.attempt("page", () => servePage(core, route, exchange));
  }
  const notFound = (exchange: Exchange) => async () => sendPage(exchange.res, NOT_FOUND);

  const handler: Handler = (req, res, next) => {
    const exchange = exchangeOf(req, res);
    const found = find(exchange);
    if (!found && next) return next();
    const answer = found ?? notFound(exchange);
    const answered = mayFreeze || isImitation(req) ? whenSettled(core, answer) : answer();
    void core.work.track(answered.then(exchange.deliver));
  };

  async function handleRequest(request: Request, options: RequestOptions = {}): Promise<Response> {
    if (typeof request?.headers?.get !== "function") {
      const message = "handleRequest takes a Web Request: in Hono, c.req.raw. For Node's request, use vault.handler.";
      throw new VaultError("invalid_argument", message);
    }
    const exchange = exchangeOfRequest(request);
    const { result, settled } = settling(core, find(exchange) ?? notFound(exchange));
    if (!handOver(options, settled)) await settled;
    await result;
    return responseOf(exchange);
  }

  // Bolt logs the URL of a request that it cannot match, query and all, so HEAD is claimed too.
  const paths = new Set([...routes.map(({ path }) => path), MCP_PATH].flatMap((path) => [path, prefix + path]));
  const mounted = [...paths].map((path) => ({
    path,
    method: ["GET", "HEAD", "POST"],
    handler: (req: IncomingMessage, res: ServerResponse) => handler(req, res),
  }));
  return { handler, handleRequest, mounted };
}

/** False if the host has no `waitUntil`, or one that throws, as Next.js's does outside a request. */
function handOver(options: RequestOptions, work: Promise<void>): boolean {
  try {
    options.waitUntil?.(work);
    return Boolean(options.waitUntil);
  } catch {
    return false;
  }
}

async function servePage(core: Core, route: Route, exchange: Exchange): Promise<void> {
  try {
    await route.handle(exchange);
    // Such as a consent that its provider did not finish. The route has logged why.
    const { status } = exchange.res;
    if (status >= 400) core.metrics.httpFailures.inc({ route: "page", status, code: route.path });
  } catch (error) {
    const id = requestId();
    const limited = hasCode(error, "rate_limited");
    core.log[limited ? "warn" : "error"]({ requestId: id, path: route.path, ...loggable(error) }, "page failed");
    const known = error instanceof VaultError;
    const status = limited ? 429 : known ? 503 : 500;
    core.metrics.httpFailures.inc({ route: "page", status, code: known ? error.code : "internal_error" });
    const happened = known ? error.message : "The app could not finish this step.";
    const next = `Go back to the conversation and try again. If it goes on, give the reference ${id} to whoever runs the app.`;
    sendPage(exchange.res, notice(status, limited ? "Too many attempts" : "That did not work", happened, next));
  }
}
