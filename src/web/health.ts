import { sameSecret } from "../crypto/tokens.ts";
import { VaultError } from "../errors.ts";
import { bearerToken, type Exchange, PRIVATE, sendJson } from "./http.ts";

export interface Health {
  /** Rejects with the reason while the instance should get no traffic. */
  check(): Promise<void>;
  metrics(): Promise<string>;
}

/** Answers `/healthz`, `/readyz` and, given a token, `/metrics`. False for any other path. */
export function serveHealth(health: Health, metricsToken: string | undefined, { req, res, path }: Exchange): boolean {
  if (path === "/healthz") sendJson(res, 200, { status: "alive" });
  else if (path === "/readyz") {
    health.check().then(
      () => sendJson(res, 200, { status: "ready" }),
      (error: unknown) =>
        sendJson(res, 503, { status: "not_ready", code: error instanceof VaultError ? error.code : "unknown" }),
    );
  } else if (path !== "/metrics" || !metricsToken) return false;
  else if (!sameSecret(bearerToken(req), metricsToken)) {
    const message = "Send METRICS_TOKEN as a Bearer token.";
    sendJson(res, 401, { code: "unauthorized", message }, { "www-authenticate": "Bearer" });
  } else {
    health.metrics().then(
      (text) =>
        res.writeHead(200, { ...PRIVATE, "content-type": "text/plain; version=0.0.4; charset=utf-8" }).end(text),
      () => res.writeHead(500, PRIVATE).end(),
    );
  }
  return true;
}
