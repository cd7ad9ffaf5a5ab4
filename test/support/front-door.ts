import { once } from "node:events";
import { createServer, request } from "node:http";
import type { AddressInfo } from "node:net";

/** A load balancer that sends each request to the next port in turn, so that no flow can count on one instance. */
export async function startFrontDoor() {
  const ports = new Set<number>();
  let turn = 0;
  const server = createServer((req, res) => {
    const port = [...ports][turn++ % ports.size];
    if (!port) return void res.writeHead(502).end();
    const { method, headers, url: path } = req;
    const onward = request({ host: "127.0.0.1", port, method, headers, path, agent: false }, (reply) => {
      res.writeHead(reply.statusCode ?? 502, reply.rawHeaders);
      reply.on("error", () => res.destroy()).pipe(res);
    });
    req.pipe(onward.on("error", () => res.destroy()));
    res.on("close", () => onward.destroy());
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  return {
    url: `http://127.0.0.1:${(server.address() as AddressInfo).port}`,
    ports,
    close: () => server.close().closeAllConnections(),
  };
}
