import { Counter, Gauge, Registry } from "prom-client";
import { sameSecret } from "../crypto/tokens.ts";
import { loggable, VaultError } from "../errors.ts";
import type { Logger } from "../log.ts";
import { bearerToken, type Exchange, PRIVATE, sendJson } from "./exchange.ts";
import type { NodeExchange } from "./node-server.ts";

export interface Health {
  /** Rejects with the reason while the instance should get no traffic. */
  check(): Promise<void>;
  metrics(): Promise<string>;
  /** Only in Socket Mode. */
  isSocketUp?: () => boolean;
  metricsToken?: string;
  log: Logger;
}

export interface HealthRoutes {
  /** Answers `/healthz`, `/readyz` and, given a token, `/metrics`. False for any other path. */
  serve(exchange: NodeExchange): boolean;
  /** With a wrong signing secret no request reaches the vault, so nothing else would show that all of them fail. */
  noteBadSignature(): void;
}

export function healthRoutes(health: Health): HealthRoutes {
  const { metricsToken, isSocketUp, log } = health;
  const own = new Registry();
  const help = "Whether the Socket Mode connection is open.";
  const socketUp = isSocketUp && new Gauge({ name: "bolt_vault_socket_up", help, registers: [own] });
  const badSignatures = new Counter({
    name: "bolt_vault_bad_signatures_total",
    help: "Signed requests to /slack/events that were refused.",
    registers: [own],
  });
  let logged: string | undefined;

  /** Anyone may ask, so the answer has only a code. The log has the words, once for each change. */
  async function whyNotReady(): Promise<string | undefined> {
    const failure = await health.check().catch((error: unknown) => ({ error }));
    const fields = failure ? loggable(failure.error) : isSocketUp?.() === false ? { error: "socket_down" } : undefined;
    const now = JSON.stringify(fields);
    if (now !== logged) fields ? log.error(fields, "not ready") : log.info({}, "ready again");
    logged = now;
    if (!failure) return fields && "socket_down";
    return failure.error instanceof VaultError ? failure.error.code : "unknown";
  }

  async function render(): Promise<string> {
    socketUp?.set(Number(isSocketUp?.()));
    return (await health.metrics()) + (await own.metrics());
  }

  function noteBadSignature(): void {
    badSignatures.inc();
    const detail = "If it came from Slack, SLACK_SIGNING_SECRET is wrong, or this clock is over five minutes off.";
    log.warn({ detail }, "a request's signature was refused");
  }

  async function answer({ req, res, path }: Exchange): Promise<void> {
    if (path === "/healthz") return sendJson(res, 200, { status: "alive" });
    if (path === "/readyz") {
      const code = await whyNotReady();
      return code ? sendJson(res, 503, { status: "not_ready", code }) : sendJson(res, 200, { status: "ready" });
    }
    if (!metricsToken || !sameSecret(bearerToken(req), metricsToken)) {
      const message = "Send METRICS_TOKEN as a Bearer token.";
      return sendJson(res, 401, { code: "unauthorized", message }, { "www-authenticate": "Bearer" });
    }
    res.send(200, { ...PRIVATE, "content-type": "text/plain; version=0.0.4; charset=utf-8" }, await render());
  }

  function serve(exchange: NodeExchange): boolean {
    const isOurs = ["/healthz", "/readyz", metricsToken && "/metrics"].some((path) => path && path === exchange.path);
    // A reply that was not filled in is a 500.
    if (isOurs) void answer(exchange).then(exchange.deliver, exchange.deliver);
    return isOurs;
  }

  return { serve, noteBadSignature };
}
