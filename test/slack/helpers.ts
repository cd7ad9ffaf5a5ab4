import { expect } from "vitest";
import { type Vault, VaultError } from "../../src/index.ts";
import { Browser } from "../stand-ins/browser.ts";
import type { Message, Person, SlackEvent } from "../stand-ins/slack/index.ts";
import { linkIn, startAppWorld, type World, type WorldOptions } from "../support/world.ts";

export type AppWorld = Awaited<ReturnType<typeof startAppWorld>>;

/** Its answer names the Salesforce account whose token was used. */
export const WHO = "/user whoami@example.com";

/** A world in which T1 has installed the app through the browser. */
export async function startInstalled(options: WorldOptions = {}): Promise<AppWorld> {
  const w = await startAppWorld({ manyWorkspaces: true, ...options });
  expect((await w.install()).status).toBe(200);
  return w;
}

/** The org E1, with no installation yet. Olga is its admin, and Wanda only TA's. Both and Max are in TA and TB. */
export async function startOrg(options: WorldOptions = {}) {
  const w = await startAppWorld({ manyWorkspaces: true, ...options });
  for (const id of ["TA", "TB", "TC"]) w.slack.addWorkspace({ id, orgId: "E1" });
  return {
    ...w,
    olga: w.slack.addPerson({ id: "WOLGA", teamId: "TA", alsoIn: ["TB"], orgAdmin: true }),
    wanda: w.slack.addPerson({ id: "WWANDA", teamId: "TA", alsoIn: ["TB"], admin: true }),
    max: w.slack.addPerson({ id: "WMAX", teamId: "TA", alsoIn: ["TB"] }),
    /** Only in TA. */
    amy: w.slack.addPerson({ id: "WAMY", teamId: "TA" }),
    /** Only in TB. */
    ben: w.slack.addPerson({ id: "WBEN", teamId: "TB" }),
  };
}

/** Installs across E1 through the browser, and grants these workspaces. */
export async function installOrgWide(w: World, teamIds = ["TA", "TB"]): Promise<void> {
  expect((await w.install("E1", "WOLGA")).status).toBe(200);
  await deliver(w, w.slack.grantTeamAccess("E1", teamIds));
}

/** Delivers lifecycle events in turn. Slack's acknowledgement comes before the work, so this waits for the log line. */
export async function deliver(w: World, ...events: SlackEvent[]): Promise<void> {
  for (const event of events) {
    const handled = () => w.logs.filter(({ eventId }) => eventId === event.event_id).length;
    const retry = handled();
    expect((await w.slack.deliver(event, { retry })).status).toBe(200);
    await expect.poll(handled, { interval: 5 }).toBe(retry + 1);
  }
}

/** What a job gets for an owner written as `T1/UADA` or `T1/team`: the account that it acts as, or why it cannot. */
export async function actsAs(vault: Vault, owner: string): Promise<string> {
  const [tenantId = "", userId = ""] = owner.split("/");
  const who = userId === "team" ? ({ team: true } as const) : { userId };
  try {
    const reply = await vault
      .connection({ tenantId, provider: "salesforce", ...who })
      .fetch("/services/data/v66.0/echo/");
    return ((await reply.json()) as { account: string }).account;
  } catch (error) {
    if (error instanceof VaultError) return error.reason ?? error.code;
    throw error;
  }
}

/** As `actsAs`, for several owners on the world's first instance. */
export function accounts(w: AppWorld, ...owners: string[]): Promise<string[]> {
  return Promise.all(owners.map((owner) => actsAs(w.app.vault, owner)));
}

/** How each grant that Salesforce gave these accounts has ended, or `live`. */
export function upstream(w: World, ...names: string[]): string[] {
  return names.flatMap((name) => w.sf.grants(name).map(({ ended }) => ended ?? "live"));
}

/** Connects without Salesforce's page, which offers only two accounts. */
export async function connect(w: World, person: Person, account: string, line = "/vault connect"): Promise<void> {
  const code = await codeFor(w, await w.say(person, line), account);
  expect((await w.say(person, `/vault confirm ${code}`)).text).toContain("is connected");
  await person.nextHome();
}

export async function codeFor(w: World, prompt: Parameters<typeof linkIn>[0], account: string): Promise<string> {
  const browser = new Browser();
  const page = await browser.open(w.sf.approve((await browser.open(linkIn(prompt))).url, account));
  return page.byId("code") ?? "";
}

export function dms(person: Person): Message[] {
  return person.inbox.filter(({ via }) => via === "dm");
}

export function callsOf(w: World, method: string) {
  return w.slack.calls.filter((call) => call.method === method);
}

/** Makes every call to Slack's Web API, or to one method, fail. Gives the function that ends the outage. */
export function outage(w: World, method = "*"): () => void {
  return w.slack.fail(method, { status: 503 }, { times: Number.POSITIVE_INFINITY });
}

/** Holds Slack's next `times` calls of a method. */
export function hold(w: World, method: string, times = 1): { arrived(): Promise<void>; open(): void } {
  const before = callsOf(w, method).length;
  let open = () => {};
  const hang = new Promise<void>((resolve) => {
    open = resolve;
  });
  w.slack.fail(method, { hang }, { times });
  return { open, arrived: () => expect.poll(() => callsOf(w, method).length).toBeGreaterThanOrEqual(before + times) };
}

/** Makes an API key through the CLI, and gives a function that says with which status it is answered. */
export async function apiKey(w: World, flags: string): Promise<(user: string) => Promise<number>> {
  const { key } = JSON.parse((await w.cli(`api-key create --name job --provider salesforce --json ${flags}`)).stdout);
  return async (user) => {
    const headers = { authorization: `Bearer ${key}`, "vault-user": user };
    const reply = await fetch(`${w.url}/v1/proxy/salesforce/services/data/v66.0/echo/`, { headers });
    await reply.arrayBuffer();
    return reply.status;
  };
}
