// Everything around the app: Slack, Salesforce, a database, a clock and a load balancer. When the test ends it checks
// that Slack saw no broken rule, and that no secret reached a log or a message.
import type { AddressInfo } from "node:net";
import { expect, onTestFinished } from "vitest";
import { readServe } from "../../src/app/cli/config.ts";
import { Reader } from "../../src/app/cli/reader.ts";
import { startApp } from "../../src/app/cli/serve.ts";
import { generateKey } from "../../src/crypto/keyring.ts";
import { createVault, type Provider, type VaultOptions } from "../../src/index.ts";
import { salesforce } from "../../src/providers/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import { startSalesforce } from "../stand-ins/salesforce/index.ts";
import { type Message, type Person, type SlackOptions, startSlack, type View } from "../stand-ins/slack/index.ts";
import { cli, type Env, serve } from "./cli.ts";
import { type DatabaseKind, emptyDatabase, sql } from "./database.ts";
import { startFrontDoor } from "./front-door.ts";

export interface WorldOptions {
  database?: DatabaseKind;
  /** Settings for every instance, over the defaults. Undefined takes one away. */
  env?: Env;
  startAt?: number;
  slack?: SlackOptions;
  salesforce?: Parameters<typeof startSalesforce>[0];
  /** Workspaces install through `/slack/install`, in place of one `SLACK_BOT_TOKEN`. None has yet. */
  manyWorkspaces?: boolean;
}

export type World = Awaited<ReturnType<typeof startWorld>>;

/** A clock that stands still until it is moved. By default it starts at the real time, which child processes keep to. */
export function createClock(startAt = Date.now()) {
  let time = startAt;
  return {
    now: () => time,
    advance({ seconds = 0, minutes = 0, hours = 0, days = 0 }) {
      time += (((days * 24 + hours) * 60 + minutes) * 60 + seconds) * 1000;
    },
  };
}

/** The address of a message's or a view's link button. */
export function linkIn({ buttons, text }: Message | View): string {
  const url = buttons.find((button) => button.url)?.url;
  if (!url) throw new Error(`There is no link in: ${text}`);
  return url;
}

/** Starts everything but the app. */
export async function startWorld(options: WorldOptions = {}) {
  const clock = createClock(options.startAt);
  const databaseUrl = await emptyDatabase(options.database ?? "sqlite");
  const slack = await startSlack({ now: clock.now, installed: !options.manyWorkspaces, ...options.slack });
  // The ready app must acknowledge before it calls a provider. A test's own listeners may do as they like.
  let hasReadyApp = false;
  const slowerThan = async () => (hasReadyApp ? slack.acknowledged() : undefined);
  const sf = await startSalesforce({ now: clock.now, slowerThan, ...options.salesforce });
  const door = await startFrontDoor();
  slack.pointAt(`${door.url}/slack/events`);
  const key = generateKey();
  const env: Env = {
    PUBLIC_URL: door.url,
    PORT: "0",
    HOST: "127.0.0.1",
    DATABASE_URL: databaseUrl,
    VAULT_KEYS: key,
    SLACK_BASE_URL: slack.url,
    SLACK_SIGNING_SECRET: slack.signingSecret,
    ...(options.manyWorkspaces
      ? { SLACK_CLIENT_ID: slack.clientId, SLACK_CLIENT_SECRET: slack.clientSecret }
      : { SLACK_BOT_TOKEN: slack.botToken }),
    SALESFORCE_LOGIN_URL: sf.url,
    SALESFORCE_CLIENT_ID: sf.clientId,
    SALESFORCE_CLIENT_SECRET: sf.clientSecret,
    ...options.env,
  };

  const logs: Record<string, unknown>[] = [];
  const logAt = (level: string) => (fields: object, msg: string) => void logs.push({ level, msg, ...fields });
  const logger = { info: logAt("info"), warn: logAt("warn"), error: logAt("error") };
  const stops: (() => Promise<unknown>)[] = [];
  const printed: object[] = [];
  onTestFinished(async () => {
    sf.faults.clear();
    await Promise.all(stops.map((stop) => stop()));
    door.close();
    await Promise.all([slack.close(), sf.close()]);
    expect(slack.violations).toEqual([]);
    const logged = JSON.stringify([logs, printed]);
    const sent = slack.transcript.join("\n");
    expect(
      [...sf.issued, key.split(":")[1]!].filter((secret) => logged.includes(secret) || sent.includes(secret)),
    ).toEqual([]);
    expect(
      [slack.signingSecret, slack.clientSecret, "xoxb-", "xoxe-"].filter((secret) => logged.includes(secret)),
    ).toEqual([]);
  });

  /** Puts an instance behind the load balancer until it is stopped. */
  function admit<Result>(port: number, stop: () => Promise<Result>) {
    let stopped: Promise<Result> | undefined;
    const once = () => {
      door.ports.delete(port);
      stopped ??= stop();
      return stopped;
    };
    door.ports.add(port);
    stops.push(once);
    return { url: `http://127.0.0.1:${port}`, stop: once };
  }

  /** Opens a link and approves at Salesforce. Gives the page that the browser ends on. */
  async function consent(link: string, account: string, browser = new Browser()) {
    return browser.submit(await browser.open(link), account);
  }

  return {
    clock,
    slack,
    sf,
    env,
    key,
    logs,
    logger,
    databaseUrl,
    url: door.url,
    ada: slack.person("UADA"),
    bob: slack.person("UBOB"),
    mal: slack.person("UMAL"),
    admit,
    consent,
    sql: (text: string, ...values: unknown[]) => sql(databaseUrl, text, ...values),

    /** The app, in this process and on the world's clock. Call `vault.upkeep()` yourself. `stop` waits for all its work. */
    async start(more: Env = {}) {
      const reader = new Reader({ ...env, ...more });
      const config = readServe(reader);
      reader.finish();
      hasReadyApp = true;
      const { server, vault, stop } = await startApp(config, { logger, now: clock.now, upkeep: "manual" });
      return { vault, ...admit((server.address() as AddressInfo).port, stop) };
    },

    /** The built app, as a process on the real clock. */
    async spawn(more: Env = {}, how: Parameters<typeof serve>[1] = {}) {
      const running = await serve({ ...env, ...more }, how);
      printed.push(running.output);
      hasReadyApp ||= !how.bin;
      const stop = () => {
        running.child.kill("SIGTERM");
        return running.finished;
      };
      return { ...running, ...admit(running.port, stop) };
    },

    /** A vault as a library user makes one, with Salesforce unless told otherwise. It is attached to nothing. */
    async vault(more: Partial<VaultOptions> = {}) {
      const providers: Provider[] = [
        salesforce({ clientId: sf.clientId, clientSecret: sf.clientSecret, loginUrl: sf.url }),
      ];
      const defaults = { publicUrl: door.url, keys: key, databaseUrl, providers, logger, now: clock.now };
      const vault = await createVault({
        ...defaults,
        upkeep: "manual",
        ...more,
        slack: { baseUrl: slack.url, ...more.slack },
      });
      stops.push(() => vault.close());
      return vault;
    },

    async cli(line: string, more: Env = {}, cwd?: string) {
      const finished = await cli(line, { ...env, ...more }, cwd);
      printed.push(finished);
      return finished;
    },

    /** A command, and the first answer to it. */
    say: async (person: Person, line: string) => (await person.command(line)).reply(),

    /** The whole flow with a typed code. `line` is the command that gives the link. */
    async connect(person: Person, account: string, line = "/vault connect salesforce", browser = new Browser()) {
      const page = await consent(linkIn(await (await person.command(line)).reply()), account, browser);
      const reply = await (await person.command(`/vault confirm ${page.byId("code")}`)).reply();
      expect(reply.text).toContain("is connected");
      return { browser, page, reply };
    },

    /** Installs through the browser, in a workspace or an org. Gives the last page. */
    async install(place = "T1", person = "UADA", browser = new Browser()) {
      return browser.submit(await browser.open(`${door.url}/slack/install`), "Allow", { person, place });
    },
  };
}

/** A world with the app running in it. */
export async function startAppWorld(options: WorldOptions = {}) {
  const world = await startWorld(options);
  return { ...world, app: await world.start() };
}
