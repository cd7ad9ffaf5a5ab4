import { App, ExpressReceiver, LogLevel } from "@slack/bolt";
import { describe, expect, onTestFinished, test } from "vitest";
import type { Vault, VaultContext, VaultOptions } from "../src/index.ts";
import { oauth2, salesforce } from "../src/providers/index.ts";
import { Browser } from "./stand-ins/browser.ts";
import { startSalesforce } from "./stand-ins/salesforce/index.ts";
import type { Message, Person } from "./stand-ins/slack/index.ts";
import { ADA, ECHO } from "./support/connected.ts";
import { DATABASES } from "./support/database.ts";
import { complete, host, whoAmI } from "./support/host.ts";
import { freePort } from "./support/postgres.ts";
import { startWorld, type World } from "./support/world.ts";

describe("one middleware", () => {
  const kinds: Record<string, (person: Person, button: Message) => Promise<unknown>> = {
    "a command": (person) => person.command("/whoami"),
    "a global shortcut": (person) => person.shortcut("whoami"),
    "a message shortcut": (person) => person.shortcut("whoami", { message: "hello" }),
    "a button": (person, button) => person.click(button, "Who"),
    "a mention": (person) => person.mention("who am I?", { threadTs: "1.000001" }),
    "a DM": (person) => person.dm("who am I?"),
  };

  test.each(Object.entries(kinds))(
    "prompts privately for %s, resumes it after a restart, and then just runs",
    async (_kind, act) => {
      const w = await startWorld();
      const start = async () => {
        const { app, vault, stop } = await host(w);
        const gate = vault.require("salesforce");
        const answer = async ({ context, ack }: { context: VaultContext<"salesforce">; ack?: () => Promise<void> }) => {
          await ack?.();
          await context.vault.reply(await whoAmI(context.connections.salesforce));
        };
        app.command("/whoami", gate, answer);
        app.shortcut("whoami", gate, answer);
        app.action("who", gate, answer);
        app.event("app_mention", gate, answer);
        app.message(gate, answer);
        const button = { type: "button", action_id: "who", text: { type: "plain_text", text: "Who" } };
        app.command("/button", async ({ ack }) =>
          ack({ text: "Press", blocks: [{ type: "actions", elements: [button] }] }),
        );
        return stop;
      };
      const stop = await start();
      const button = await w.say(w.ada, "/button");

      await act(w.ada, button);
      const prompt = await w.ada.next();
      expect(prompt.private).toBe(true);
      await stop();
      await start();
      await complete(w, w.ada, prompt);

      expect(await w.ada.next()).toMatchObject({ private: true, text: "I am ada" });
      await act(w.ada, button);
      expect((await w.ada.next()).text).toBe("I am ada");
      expect(w.bob.inbox.filter(({ text }) => /Connect|I am/.test(text))).toEqual([]);
    },
  );

  test("resumes only its own listener, through the app's middleware, with respond and ack still answering", async () => {
    const w = await startWorld();
    const { app, vault } = await host(w);
    const runs: string[] = [];
    app.use(async ({ payload, next }) => {
      if ("command" in payload && payload.command === "/whoami") runs.push("global");
      await next();
    });
    app.command("/whoami", async () => void runs.push("other listener"));
    app.command("/whoami", vault.require("salesforce"), async ({ ack, respond, context }) => {
      await ack("Looking");
      w.slack.fail("response_url", { status: 404 });
      await respond(await whoAmI(context.connections.salesforce));
    });

    await complete(w, w.ada, await w.say(w.ada, "/whoami"));

    expect([await w.ada.next(), await w.ada.next()]).toMatchObject([
      { via: "response_url", text: "Looking" },
      { via: "dm", text: "I am ada" },
    ]);
    expect(runs).toEqual(["global", "other listener", "global"]);
  });

  test("asks for two providers in turn, and then runs once", async () => {
    const w = await startWorld();
    const second = await startSalesforce();
    onTestFinished(() => second.close());
    const endpoints = {
      authorizeUrl: `${second.url}/services/oauth2/authorize`,
      tokenUrl: `${second.url}/services/oauth2/token`,
      apiUrl: second.apiUrl,
    };
    const providers = [
      salesforce({ clientId: w.sf.clientId, clientSecret: w.sf.clientSecret, loginUrl: w.sf.url }),
      oauth2({
        id: "other",
        name: "Other",
        clientId: second.clientId,
        clientSecret: second.clientSecret,
        clientAuth: "body",
        scopes: ["api"],
        ...endpoints,
      }),
    ];
    const { app, vault } = await host(w, { vault: { providers } });
    app.command("/both", vault.require("salesforce", "other"), async ({ ack, context }) => {
      await ack(`${await whoAmI(context.connections.salesforce)}, ${await whoAmI(context.connections.other)}`);
    });

    await complete(w, w.ada, await w.say(w.ada, "/both"));
    const next = await w.ada.next();
    expect(next.buttons[0]?.label).toBe("Connect Other");
    await complete(w, w.ada, next, "bob");

    expect((await w.ada.next()).text).toBe("I am ada, I am bob");
    expect((await w.say(w.ada, "/vault disconnect")).text).toContain("Name one of these providers: salesforce, other");
    expect((await w.say(w.ada, "/vault disconnect other")).text).toContain("could not revoke");
  });

  test("asks for an extra scope without dropping another listener's, and does not loop on a refused one", async () => {
    const w = await startWorld();
    const { app, vault } = await host(w);
    for (const scope of ["id", "openid", "web"]) {
      app.command(`/${scope}`, vault.require({ provider: "salesforce", scopes: [scope] }), async ({ ack }) =>
        ack(`has ${scope}`),
      );
    }
    await w.connect(w.ada, "ada");

    for (const scope of ["id", "openid"]) {
      await complete(w, w.ada, await w.say(w.ada, `/${scope}`));
      expect((await w.ada.next()).text).toBe(`has ${scope}`);
    }
    expect((await w.say(w.ada, "/id")).text).toBe("has id");

    w.sf.grantOnly(["api", "refresh_token", "id", "openid"]);
    expect((await complete(w, w.ada, await w.say(w.ada, "/web"))).text).toContain("granted less than was asked");
    expect(await w.ada.next()).toMatchObject({
      buttons: [],
      text: expect.stringContaining("did not grant a permission that this needs: web"),
    });
  });

  test.each([
    ["only read, and runs it again", "GET", 2],
    ["already wrote, and does not run it again", "POST", 1],
  ])("gives Reconnect when the grant dies under a listener that %s", async (_what, method, expectedRuns) => {
    const w = await startWorld();
    const { app, vault, stop } = await host(w);
    let runs = 0;
    app.command("/two", vault.require("salesforce"), async ({ ack, context }) => {
      await ack();
      await whoAmI(context.connections.salesforce, { method });
      if (++runs === 1) w.sf.revokeGrant("ada");
      await whoAmI(context.connections.salesforce);
    });
    await w.connect(w.ada, "ada");

    const prompt = await w.say(w.ada, "/two");
    expect(prompt.text).toContain(expectedRuns === 2 ? "carry on" : "try your request again");
    await complete(w, w.ada, prompt);
    await stop();

    expect(runs).toBe(expectedRuns);
  });

  test("does not run a listener again that wrote through another middleware's connection", async () => {
    const w = await startWorld();
    const { app, vault } = await host(w);
    app.command(
      "/both",
      vault.require({ provider: "salesforce", team: true }),
      vault.require("salesforce"),
      async ({ ack, context }) => {
        await ack();
        await whoAmI(context.teamConnections.salesforce, { method: "POST" });
        await whoAmI(context.connections.salesforce);
      },
    );
    await w.connect(w.ada, "bob", "/vault admin share salesforce");
    await w.connect(w.ada, "ada");
    w.sf.revokeGrant("ada");

    expect((await w.say(w.ada, "/both")).text).toContain("try your request again");
  });

  test.each([
    [undefined, "not open to this workspace"],
    [["T2"], "not open to this workspace"],
    [["T1"], "I am integration"],
  ])("in an app for many workspaces, opens the app's own account to the tenants %j only", async (tenants, expected) => {
    const w = await startWorld({ manyWorkspaces: true });
    const { clientId, clientSecret, signingSecret } = w.slack;
    const own = { clientId: w.sf.clientId, clientSecret: w.sf.clientSecret, loginUrl: w.sf.url, tenants };
    const { app, vault } = await host(w, {
      vault: { providers: [salesforce({ ...own, grant: "client_credentials" })], slack: { clientId, clientSecret } },
      bolt: ({ authorize, routes }) => ({ signingSecret, authorize, customRoutes: routes }),
    });
    app.command("/team", vault.require({ provider: "salesforce", team: true }), async ({ ack, context }) =>
      ack(await whoAmI(context.teamConnections.salesforce)),
    );
    await w.install();

    expect((await w.say(w.bob, "/team")).text).toContain(expected);
  });

  test("leaves the developer's own errors to Bolt's error handler", async () => {
    const w = await startWorld();
    const { app, vault } = await host(w);
    const caught = new Promise((resolve) => app.error(async (error) => resolve(error.original)));
    app.command("/boom", vault.require("salesforce"), async ({ ack }) => {
      await ack();
      throw new RangeError("mine");
    });
    await w.connect(w.ada, "ada");
    await w.ada.command("/boom");

    expect(await caught).toEqual(new RangeError("mine"));
  });
});

describe("the host app may use", () => {
  async function expectWorking(w: World, app: App, vault: Vault) {
    app.command("/whoami", vault.require("salesforce"), async ({ ack, context }) =>
      ack(await whoAmI(context.connections.salesforce)),
    );
    await complete(w, w.ada, await w.say(w.ada, "/whoami"));
    expect((await w.ada.next()).text).toBe("I am ada");
  }

  test("ExpressReceiver, beside routes of its own", async () => {
    const w = await startWorld();
    const receiver = new ExpressReceiver({ signingSecret: w.slack.signingSecret });
    const { app, vault } = await host(w, { bolt: () => ({ receiver, token: w.slack.botToken }) });
    receiver.router.use(vault.handler);
    receiver.router.get("/mine", (_request, response) => void response.send("mine"));

    await expectWorking(w, app, vault);
    expect(await (await fetch(`${w.url}/mine`)).text()).toBe("mine");
  });

  test("Socket Mode", async () => {
    const w = await startWorld();
    const vault = await w.vault();
    const port = await freePort();
    const socket = {
      socketMode: true,
      appToken: w.slack.appToken,
      customRoutes: vault.routes,
      installerOptions: { port },
    };
    const app = new App({
      ...socket,
      token: w.slack.botToken,
      clientOptions: { slackApiUrl: w.slack.apiUrl },
      logLevel: LogLevel.ERROR,
    });
    vault.attach(app);
    await app.start();
    w.admit(port, () => app.stop());

    await expectWorking(w, app, vault);
    expect((await fetch(`${w.url}/connect/start?link=%E0%A4%A`)).status).toBe(410);
  });

  test("Bolt's own installer, with the sealed store and rotation under the lease", async () => {
    const w = await startWorld({ slack: { installed: false, tokenRotation: true } });
    const { clientId, clientSecret, signingSecret } = w.slack;
    const installerOptions = {
      directInstall: true,
      authorizationUrl: `${w.slack.url}/oauth/v2/authorize`,
      redirectUriPath: "/slack/oauth_redirect",
    };
    const install = {
      clientId,
      clientSecret,
      stateSecret: "s",
      scopes: ["commands", "chat:write", "users:read"],
      installerOptions,
      redirectUri: `${w.url}/slack/oauth_redirect`,
    };
    const { app, vault } = await host(w, {
      vault: { slack: { clientId, clientSecret } },
      bolt: ({ installationStore, routes }) => ({ ...install, signingSecret, installationStore, customRoutes: routes }),
    });
    expect((await w.install("T1", "UADA", new Browser())).status).toBe(200);
    await expectWorking(w, app, vault);

    w.clock.advance({ hours: 13 });
    const replies = await Promise.all([1, 2, 3, 4, 5].map(() => w.say(w.ada, "/vault")));

    expect(replies.map(({ text }) => text)).toEqual(Array(5).fill(expect.stringContaining("Connected")));
    expect(w.slack.calls.filter(({ args }) => args.grant_type === "refresh_token")).toHaveLength(1);
    expect(
      (await w.sql("SELECT sealed FROM vault_connection")).map(({ sealed }) => String(sealed)).join(),
    ).not.toContain("xox");
  });
});

describe("a job", () => {
  test("acts as an owner with no Slack request, and never falls back to the team", async () => {
    const w = await startWorld();
    const { app, vault } = await host(w);
    app.command("/team", vault.require({ provider: "salesforce", team: true }), async ({ ack, context }) =>
      ack(await whoAmI(context.teamConnections.salesforce)),
    );
    expect((await w.say(w.bob, "/team")).text).toContain("/vault admin share salesforce");
    await w.connect(w.ada, "bob", "/vault admin share salesforce");
    const job = await w.vault();

    expect((await w.say(w.bob, "/team")).text).toBe("I am bob");
    expect(await job.connection({ tenantId: "T1", team: true, provider: "salesforce" }).account()).toMatchObject({
      name: "bob@acme.example",
    });
    await expect(job.connection(ADA).fetch(ECHO)).rejects.toMatchObject({
      code: "needs_connection",
      reason: "not_connected",
      provider: "salesforce",
    });
    for (const owner of [{ userId: "@team" }, { userId: "@bot" }, { userId: undefined }, { team: true }]) {
      expect(() => job.connection({ ...ADA, ...owner } as never)).toThrow(
        expect.objectContaining({ code: "invalid_argument" }),
      );
    }
  });

  test.each(DATABASES)(
    "shares one client-credentials token among instances on %s, and renews it ahead",
    async (database) => {
      const w = await startWorld({ database });
      const providers = [
        salesforce({
          clientId: w.sf.clientId,
          clientSecret: w.sf.clientSecret,
          loginUrl: w.sf.url,
          grant: "client_credentials",
        }),
      ];
      const vaults = [await w.vault({ providers }), await w.vault({ providers })];
      const everyone = () =>
        Promise.all(
          [...vaults, ...vaults, ...vaults].map((vault) =>
            whoAmI(vault.connection({ tenantId: "T1", team: true, provider: "salesforce" })),
          ),
        );

      expect(await everyone()).toEqual(Array(6).fill("I am integration"));
      expect(w.sf.counts.clientCredentials).toBe(1);
      w.clock.advance({ minutes: 61 });
      await everyone();

      expect(w.sf.counts.clientCredentials).toBe(2);
      expect(w.sf.requests.filter(({ status }) => status === 401)).toEqual([]);
      expect(() => vaults[0]?.require("salesforce")).toThrow("has only a team account");
    },
  );
});

test("mistakes are named when the app is put together", async () => {
  const w = await startWorld();
  const vault = await w.vault();
  const issuer = (id: string) => oauth2({ id, clientId: "a", clientSecret: "b", apiUrl: w.url, issuer: w.url });

  expect(() => vault.require("salesfarce")).toThrow(expect.objectContaining({ code: "unknown_provider" }));
  expect(() => salesforce({ clientId: "a", clientSecret: "line\nbreak" })).toThrow(
    /^Salesforce needs a clientSecret of printable ASCII\. Copy it from the OAuth app\.$/,
  );
  const mistakes: Partial<VaultOptions>[] = [
    { keys: undefined },
    { keys: () => Promise.reject(new Error(w.key)) },
    { publicUrl: "http://bot.example" },
    { providers: [issuer("one"), issuer("two")] },
    { providers: [issuer("slack")] },
    { proof: "signin" },
    { unusedDays: 0 },
    { slack: { command: "/status" } },
    { databaseUrl: "mysql://db" },
  ];
  for (const mistake of mistakes) {
    await expect(w.vault(mistake)).rejects.toMatchObject({
      code: "invalid_config",
      message: expect.not.stringContaining(w.key),
    });
  }
});
