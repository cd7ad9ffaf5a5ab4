// Runs cloudflare-worker.js in Miniflare. Usage: cloudflare.js PACKAGES_FOLDER PORT
import { readFileSync } from "node:fs";
import { createRequire } from "node:module";

const [packages, port] = process.argv.slice(2);
const { Miniflare } = createRequire(`${packages}/`)("miniflare");
const sources = {
  "worker.js": new URL("cloudflare-worker.js", import.meta.url),
  "answer.js": new URL("answer.js", import.meta.url),
  "provider.js": `${packages}/node_modules/@cloudflare/workers-oauth-provider/dist/oauth-provider.js`,
};

await new Miniflare({
  modules: Object.entries(sources).map(([path, file]) => ({
    type: "ESModule",
    path,
    contents: readFileSync(file, "utf8"),
  })),
  bindings: { ORIGIN: `http://127.0.0.1:${port}` },
  kvNamespaces: ["OAUTH_KV"],
  compatibilityDate: "2026-04-01",
  host: "127.0.0.1",
  port: Number(port),
  // Otherwise it asks Cloudflare for sample request data.
  cf: false,
}).ready;
