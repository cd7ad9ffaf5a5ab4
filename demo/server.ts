import { once } from "node:events";
import { readdir, readFile } from "node:fs/promises";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";
import { actionSchema, type Chat } from "./chat.ts";

const PAGE_FOLDER = new URL("./page/", import.meta.url);
const CONTENT_TYPES: Record<string, string> = { html: "text/html", css: "text/css", js: "text/javascript" };
const HEADERS = {
  "cache-control": "no-store",
  "content-security-policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
};
// Nothing announces a write to the database, so the sealed row is read again at this pace.
const ROW_POLL_MS = 500;

/** Serves the page, a stream of snapshots at /events, and its controls at /act. Takes any port if need be. */
export async function serveChat(chat: Chat, preferredPort: number) {
  const files = await readdir(PAGE_FOLDER);
  const lastSent = new Map<ServerResponse, string>();

  function broadcast(): void {
    if (lastSent.size === 0) return;
    const snapshot = JSON.stringify(chat.snapshot());
    for (const [stream, previous] of lastSent) {
      if (snapshot !== previous) stream.write(`data: ${snapshot}\n\n`);
      lastSent.set(stream, snapshot);
    }
  }

  async function handle(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const begin = (status: number, type: string) =>
      response.writeHead(status, { ...HEADERS, "content-type": `${type}; charset=utf-8` });
    const { host = "", origin = `http://${host}` } = request.headers;
    const name = request.url?.split("?")[0]?.slice(1) || "index.html";
    if (!/^(127\.0\.0\.1|localhost):\d+$/.test(host) || origin !== `http://${host}`) {
      begin(403, "text/plain").end("The demo answers only its own page.");
    } else if (name === "events") {
      lastSent.set(begin(200, "text/event-stream"), "");
      response.on("close", () => lastSent.delete(response));
      broadcast();
    } else if (name === "act" && request.method === "POST") {
      const acting = chat.act(actionSchema.parse(await json(request)));
      broadcast();
      const errors = await acting;
      broadcast();
      begin(200, "application/json").end(JSON.stringify({ errors }));
    } else if (files.includes(name)) {
      const content = await readFile(new URL(name, PAGE_FOLDER));
      begin(200, CONTENT_TYPES[name.split(".").at(-1) ?? ""] ?? "text/plain").end(content);
    } else {
      begin(404, "text/plain").end("Not found.");
    }
  }

  const server = createServer((request, response) => {
    handle(request, response).catch((error) => {
      if (!response.headersSent) response.writeHead(400, { "content-type": "text/plain" });
      response.end(String(error));
    });
  });
  const listen = (port: number) => once(server.listen(port, "127.0.0.1"), "listening");
  await listen(preferredPort).catch(() => listen(0));
  chat.watch(broadcast);
  const poll = setInterval(broadcast, ROW_POLL_MS);

  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    async close(): Promise<void> {
      clearInterval(poll);
      lastSent.clear();
      const closed = once(server.close(), "close");
      server.closeAllConnections();
      await closed;
    },
  };
}
