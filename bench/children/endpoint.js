// A vault with a policy, and two routes by which the benchmark connects people and delegates for them.
import { createServer } from "node:http";
import { mcp } from "bolt-vault/providers";
import { benchVault } from "./vault.js";

const { env } = process;
const vault = await benchVault({
  publicUrl: `http://127.0.0.1:${env.PORT}`,
  providers: [mcp({ id: "notes", url: env.UPSTREAM, readOnlyTools: ["whoami"] })],
  policy: ({ writes }) => (writes ? "ask" : "allow"),
});
const tenantId = "bench:1";

const routes = {
  "/link": ({ userId }) => vault.connectUrl({ tenantId, userId, provider: "notes" }),
  async "/delegate"({ userId, code }) {
    await vault.confirm({ tenantId, userId, code });
    return (await vault.delegate({ tenantId, userId, providers: ["notes"] })).token;
  },
};

createServer((req, res) =>
  vault.handler(req, res, async () => {
    const [path, query] = req.url.split("?");
    res.end(await routes[path](Object.fromEntries(new URLSearchParams(query))));
  }),
).listen({ port: Number(env.PORT), host: "127.0.0.1", backlog: 4096 });
