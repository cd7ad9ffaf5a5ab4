// Just enough HTTP/1.1 for Node's own client and server. Whatever the load costs is taken from both sides alike, which
// would push their ratio towards 1, so it has to cost little.
import type { Socket } from "node:net";

/** Calls back with each message that arrives. A chunked body must be empty, as an acknowledgement's is. */
export function onMessage(socket: Socket, handle: (head: string, body: string) => void): void {
  let text = "";
  socket.setNoDelay().setEncoding("latin1");
  socket.on("data", (chunk: string) => {
    text += chunk;
    for (let headEnd = text.indexOf("\r\n\r\n"); headEnd >= 0; headEnd = text.indexOf("\r\n\r\n")) {
      const head = text.slice(0, headEnd);
      const length = /content-length: (\d+)/i.exec(head)?.[1] ?? (/: chunked/i.test(head) ? "0\r\n\r\n".length : 0);
      const end = headEnd + 4 + Number(length);
      if (text.length < end) return;
      const body = text.slice(headEnd + 4, end);
      text = text.slice(end);
      handle(head, body);
    }
  });
}

/** `body` must be ASCII. */
export function message(firstLine: string, headers: string[], body: string): string {
  return `${firstLine}\r\n${headers.join("\r\n")}\r\ncontent-length: ${body.length}\r\n\r\n${body}`;
}
