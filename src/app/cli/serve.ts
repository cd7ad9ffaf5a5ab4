import { once } from "node:events";
import { createServer, type IncomingMessage, type RequestListener, type Server } from "node:http";
import { pino } from "pino";
import { closeCore } from "../../core/core.ts";
import { openSlack, vaultOf } from "../../create-vault.ts";
import { codeOf, loggable } from "../../errors.ts";
import { PRIVATE } from "../../http/exchange.ts";
import { healthRoutes } from "../../http/health.ts";
import { exchangeOf } from "../../http/node-server.ts";
import { type Vault, VaultError, type VaultOptions } from "../../index.ts";
import type { Logger } from "../../log.ts";
import { createBoltHost, MAX_EVENT_BYTES } from "../../platforms/slack/receiver.ts";
import { SECOND, within } from "../../time.ts";
import { isCrm, registerLookup } from "../crm/command.ts";
import { checkBotToken } from "./checks/slack.ts";
import { readServe, type ServeConfig } from "./config.ts";
import { loadPolicy } from "./policy.ts";
import { readSettings } from "./reader.ts";

export async function serve(): Promise<void> {
  // Before anything is awaited: a container's first process is not ended by a signal that it does not handle.
  const interrupt = new AbortController();
  const { signal } = interrupt;
  const signalled = once(signal, "abort");
  for (const name of ["SIGTERM", "SIGINT"]) process.on(name, () => interrupt.abort(name));
  let logger = pino();
  let app: Awaited<ReturnType<typeof startApp>>;
  let config: ServeConfig;
  try {
    config = await readSettings(readServe);
    logger = pino({ level: config.logLevel });
    // Bolt leaves some malformed requests to reject unheard, and no request may end the process.
    process.on("unhandledRejection", (error) => logger.error(loggable(error), "unhandled rejection"));
    app = await startApp(config, { logger }, signal);
  } catch (error) {
    if (!signal.aborted) throw error;
    return logger.info({ signal: signal.reason }, "stopped before it had started");
  }
  logger.info(
    {
      address: app.server.address(),
      publicUrl: config.site.publicUrl,
      providers: config.providers.map(({ id }) => id),
    },
    "listening",
  );
  void checkBotToken(config).then((findings) => {
    for (const { status, message } of findings)
      if (status !== "ok") logger[status === "fail" ? "error" : "warn"]({}, message);
  });
  await signalled;
  logger.info({ signal: signal.reason }, "stopping: running commands and refreshes finish first");
  await app.stop();
  logger.info({}, "stopped");
}

/** Rejects at the signal. The work goes on, and `undo` is given what it makes after that. */
function unlessAborted<T>(signal: AbortSignal, work: Promise<T>, undo?: (late: T) => Promise<void>): Promise<T> {
  return new Promise((resolve, reject) => {
    if (signal.aborted) reject(signal.reason);
    signal.addEventListener("abort", () => reject(signal.reason));
    work.then((value) => (signal.aborted ? undo?.(value) : resolve(value))).catch(reject);
  });
}

/** The whole app, listening. `signal` ends a start that is still waiting for the database or for Slack. */
export async function startApp(
  config: ServeConfig,
  options: Pick<VaultOptions, "now" | "upkeep"> & { logger: Logger },
  signal: AbortSignal = new AbortController().signal,
): Promise<{ server: Server; vault: Vault; stop(): Promise<void> }> {
  const { site, slack, providers } = config;
  const { botToken, clientId, clientSecret } = slack;
  const crms = providers.filter(({ kind, oauth }) => isCrm(kind) && oauth.grant === "authorization_code");
  const help = crms.length > 0 ? `\`${site.lookupCommand} EMAIL\`  look a person up in your CRM` : undefined;
  const opening = openSlack({
    ...config.storage,
    ...options,
    publicUrl: site.publicUrl,
    proof: site.proof,
    policy: await unlessAborted(signal, loadPolicy(config)),
    providers,
    slack: {
      command: site.vaultCommand,
      help,
      home: true,
      baseUrl: site.slackBaseUrl,
      botToken,
      clientId,
      clientSecret,
    },
  });
  const opened = await unlessAborted(signal, opening, (late) => closeCore(late.core));
  const vault = vaultOf(opened, options.upkeep);
  const bolt = createBoltHost({
    ...slack,
    baseUrl: site.slackBaseUrl,
    authorize: vault.authorize,
    log: options.logger,
  });
  vault.attach(bolt.app);
  if (crms.length > 0) registerLookup(bolt.app, vault, site, crms);

  let stopping = false;
  const health = healthRoutes({
    check: vault.check,
    metrics: vault.metrics,
    isSocketUp: bolt.socket?.isUp,
    metricsToken: config.metricsToken,
    log: options.logger,
  });
  const prefix = new URL(site.publicUrl).pathname.replace(/\/$/, "");
  const eventPaths = new Set(["/slack/events", `${prefix}/slack/events`]);
  const route: RequestListener = (req, res) => {
    if (stopping) res.writeHead(503, { ...PRIVATE, connection: "close", "retry-after": "1" }).end();
    else if (bolt.events && req.method === "POST" && eventPaths.has(req.url?.split("?")[0] ?? "")) {
      req.url = "/slack/events";
      res.once("finish", () => res.statusCode === 401 && req.headers["x-slack-signature"] && health.noteBadSignature());
      // Bolt enforces the limit too, but only once that much has arrived.
      if (Number(req.headers["content-length"]) > MAX_EVENT_BYTES) res.writeHead(413, PRIVATE).end();
      else bolt.events(cutOffIfEndless(req), res);
    } else {
      const exchange = exchangeOf(req, res);
      if (prefix && exchange.path.startsWith(`${prefix}/`)) exchange.path = exchange.path.slice(prefix.length);
      if (!health.serve(exchange)) vault.handler(req, res);
    }
  };
  // Idle connections outlast a load balancer's own, so that it never sends a request down one that is closing.
  const server = createServer(
    { requestTimeout: 30 * SECOND, headersTimeout: 15 * SECOND, keepAliveTimeout: 95 * SECOND },
    route,
  );

  async function stop(): Promise<void> {
    stopping = true;
    opened.core.work.beginStopping();
    const closed = new Promise((resolve) => server.close(resolve));
    const closeIdle = setInterval(() => server.closeIdleConnections(), 20);
    // Requests that have begun to arrive get the time to reach a listener, which the vault then waits for.
    await within(3 * SECOND, Promise.allSettled([closed, bolt.socket?.stop()]));
    await vault.close();
    clearInterval(closeIdle);
    server.closeAllConnections();
  }

  try {
    await once(server.listen(config.port, config.host), "listening").catch((error: unknown) => {
      throw new VaultError(
        "invalid_config",
        `Port ${config.port} could not be opened (${codeOf(error)}). It may be in use: check PORT and HOST.`,
      );
    });
    if (bolt.socket) await unlessAborted(signal, bolt.socket.start());
  } catch (error) {
    await stop();
    throw error;
  }
  return { server, vault, stop };
}

/** Before 5.2, Bolt has no limit of its own on a body that declares no length. */
function cutOffIfEndless(req: IncomingMessage): IncomingMessage {
  if (req.headers["content-length"]) return req;
  let bytes = 0;
  const count = (chunk: Buffer): void => {
    bytes += chunk.length;
    if (bytes > 2 * MAX_EVENT_BYTES) req.destroy();
  };
  // Listening any sooner would start the flow before Bolt reads.
  return req.once("resume", () => req.on("data", count));
}
