// All that the app calls: Salesforce, `response_url` and Slack's Web API, on one loopback port.
import { once } from "node:events";
import { type AddressInfo, createServer, type Socket } from "node:net";
import { card } from "../dist/app/crm/card.js";
import { message, onMessage } from "./wire.ts";

const FACTS = { title: "Buyer", company: "Acme", phone: "+1 555 0100", owner: "Ada Lovelace" };
const RECORD_ID = "003000000000001AAA";

export type Outside = Awaited<ReturnType<typeof startOutside>>;

export async function startOutside() {
  const commands = new Map<string, { token: string; queries: number; finish(error?: Error): void }>();
  const sockets = new Set<Socket>();
  const calls = { refreshes: 0, revocations: 0, checks: 0 };
  let count = 0;
  let held: (() => void)[] | undefined;

  const server = createServer((socket) => {
    sockets.add(socket.on("error", () => {}).on("close", () => sockets.delete(socket)));
    onMessage(socket, (head, body) => {
      const headers = ["content-type: application/json", "keep-alive: timeout=60"];
      const reply = message("HTTP/1.1 200 OK", headers, answer(head, body));
      if (held && head.includes(" /services/")) held.push(() => socket.write(reply));
      else socket.write(reply);
    });
  });
  await once(server.listen({ port: 0, host: "127.0.0.1", backlog: 4096 }), "listening");
  const url = `http://127.0.0.1:${(server.address() as AddressInfo).port}`;
  const match = { ...FACTS, kind: "Contact", name: "Bob <id>", email: "c<id>@example.com", url: `${url}/${RECORD_ID}` };
  const blocks = JSON.stringify(card("", [{ service: "Salesforce", findings: { matches: [match] } }], "").blocks);

  function answer(head: string, body: string): string {
    const [, kind, queryId] = /^GET \/services\/data\/\S+FROM%20(Contact|Lead)\S+%27c(\d+)%40/.exec(head) ?? [];
    if (queryId) {
      const command = commands.get(queryId);
      if (command && head.includes(`Bearer ${command.token}`)) command.queries++;
      return JSON.stringify({ done: true, records: kind === "Contact" ? [contact(queryId)] : [] });
    }
    if (head.startsWith("POST /api/chat.postMessage")) {
      const [, id = ""] = /text=Bob(?:%20|\+)(\d+)/.exec(body) ?? [];
      finish(id, 1, new URLSearchParams(body).get("channel") === `C${id}`, body);
      return JSON.stringify({ ok: true, ts: "1.2" });
    }
    const replyId = /^POST \/respond\/(\d+)/.exec(head)?.[1];
    if (!replyId) return JSON.stringify(answerUpkeep(head));
    finish(replyId, 2, body.includes(blocks.replaceAll("<id>", replyId)) && body.includes('"ephemeral"'), body);
    return "ok";
  }

  function finish(id: string, queries: number, isRight: boolean, body: string): void {
    const command = commands.get(id);
    commands.delete(id);
    if (isRight && command?.queries === queries) command.finish();
    else command?.finish(new Error(`Not the right answer after ${queries} queries as its sender: ${body}`));
  }

  function answerUpkeep(head: string): object {
    if (head.includes("/oauth2/token")) return { access_token: `a${++calls.refreshes}`, instance_url: url };
    if (head.includes("/oauth2/revoke")) calls.revocations++;
    if (/\/(users\.info|auth\.test)/.test(head)) calls.checks++;
    return { ok: true, team_id: /xoxb-(\w+)/.exec(head)?.[1], user: {}, bot_id: "B1", user_id: "UBOT" };
  }

  return {
    url,
    calls,
    /** Makes up a lookup. `answered` rejects unless each query carried `token` and the answer is right. */
    expect(token: string) {
      const id = String(count++);
      const answered = new Promise<void>((resolve, reject) => {
        commands.set(id, { token, queries: 0, finish: (error) => (error ? reject(error) : resolve()) });
      });
      return { id, address: `c${id}@example.com`, responseUrl: `${url}/respond/${id}`, answered };
    },
    /** Salesforce takes requests and answers none, until the function that this gives is called. */
    hang(): () => void {
      const replies: (() => void)[] = [];
      held = replies;
      return () => {
        held = undefined;
        for (const send of replies) send();
      };
    },
    close(): void {
      server.close();
      for (const socket of sockets) socket.destroy();
    },
  };
}

function contact(id: string): object {
  return {
    attributes: { type: "Contact", url: `/services/data/v66.0/sobjects/Contact/${RECORD_ID}` },
    Id: RECORD_ID,
    Name: `Bob ${id}`,
    Email: `c${id}@example.com`,
    Title: FACTS.title,
    Phone: FACTS.phone,
    Account: { Name: FACTS.company },
    Owner: { Name: FACTS.owner },
  };
}
