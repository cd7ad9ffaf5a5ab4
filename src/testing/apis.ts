import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener } from "node:http";
import type { AddressInfo } from "node:net";
import { buffer } from "node:stream/consumers";
import { randomToken } from "../crypto/tokens.ts";
import { TEAM } from "../owner.ts";

/** Stands in for one provider's API. `userId` is whose connection made the call, or `team`. */
export type ApiHandler = (request: Request, owner: { userId: string }) => Response | Promise<Response>;

export interface TestApi {
  url: string;
  /** A token that the API will take as this owner's. */
  issue(userId: string): string;
  /** Makes the API reject an owner's tokens, and its token endpoint their refresh. */
  endGrant(userId: string): void;
  close(): void;
}

/** Serves a handler on loopback, so that calls go through the vault's real `fetch`. */
export async function startApi(
  handler: ApiHandler,
  onError: (error: unknown) => void,
  metadata?: (url: string) => object,
): Promise<TestApi> {
  const owners = new Map<string, string>();

  async function answer(req: IncomingMessage): Promise<Response> {
    const body = await buffer(req);
    if (req.url === "/oauth/token") return Response.json({ error: "invalid_grant" }, { status: 400 });
    if (req.url === "/oauth/revoke") return new Response();
    if (metadata && req.url?.startsWith("/.well-known/")) return Response.json(metadata(url));
    const userId = owners.get(req.headers.authorization?.replace("Bearer ", "") ?? "");
    if (!userId) return new Response(null, { status: 401 });
    const headers = Object.entries(req.headers).map(([name, value]) => [name, String(value)]);
    const request = new Request(url + req.url, {
      method: req.method,
      headers,
      body: body.length > 0 ? body : undefined,
    });
    return handler(request, { userId: userId === TEAM ? "team" : userId });
  }

  const { url, close } = await serveOnLoopback(async (req, res) => {
    try {
      const response = await answer(req);
      const body = Buffer.from(await response.arrayBuffer());
      res.writeHead(response.status, Object.fromEntries(response.headers)).end(body);
    } catch (error) {
      onError(error);
      res.writeHead(500).end();
    }
  });
  return {
    url,
    issue(userId) {
      const token = randomToken();
      owners.set(token, userId);
      return token;
    },
    endGrant(userId) {
      for (const [token, owner] of owners) if (owner === userId) owners.delete(token);
    },
    close,
  };
}

export async function serveOnLoopback(listener: RequestListener): Promise<{ url: string; close(): void }> {
  const server = createServer(listener);
  await once(server.listen(0, "127.0.0.1"), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return { url, close: () => server.close().closeAllConnections() };
}
