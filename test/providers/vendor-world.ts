import { expect, onTestFinished } from "vitest";
import { Browser } from "../stand-ins/browser.ts";
import { type StandIn, startStandIn } from "../stand-ins/oauth/server.ts";
import type { Vendor } from "../stand-ins/oauth/vendor.ts";
import type { Env } from "../support/cli.ts";
import { linkIn, startWorld, type World } from "../support/world.ts";

export const NO_SALESFORCE: Env = { SALESFORCE_CLIENT_ID: undefined, SALESFORCE_CLIENT_SECRET: undefined };

/** A provider's settings, given without their prefix. */
export function settingsOf(id: string, settings: Env): Env {
  return Object.fromEntries(Object.entries(settings).map(([name, value]) => [`${id.toUpperCase()}_${name}`, value]));
}

/** Starts a vendor's stand-in, and gives the settings that point a preset at it. Its secrets must reach no log. */
export async function addVendor(w: World, id: string, vendor: Vendor) {
  const redirectUris = [`${w.url}/oauth/callback/${id}`];
  const server = await startStandIn(vendor, { now: w.clock.now, redirectUris });
  onTestFinished(async () => {
    await server.close();
    const output = JSON.stringify([w.logs, w.slack.transcript]);
    expect(server.issued.filter((secret) => output.includes(secret))).toEqual([]);
    const paths = server.requests.map(({ rawPath }) => decodeURIComponent(rawPath)).join();
    expect(server.issued.filter((secret) => paths.includes(secret))).toEqual([]);
  });
  const env = settingsOf(id, { CLIENT_ID: server.clientId, CLIENT_SECRET: server.clientSecret, BASE_URL: server.url });
  return { server, env };
}

export interface Setup {
  id: string;
  /** Left out for Salesforce, which every world has. */
  vendor?: Vendor;
  /** Settings besides the credentials and the base URL, without their prefix. */
  settings?: (url: string) => Env;
  /** Where the stand-in echoes, below the preset's API base. Default: `/echo`. */
  echo?: string;
}

/** The app with one provider on, against that vendor's stand-in. */
export async function startVendorWorld({ id, vendor, settings, echo = "/echo" }: Setup) {
  const w = await startWorld({ env: vendor && NO_SALESFORCE });
  const added = vendor && (await addVendor(w, id, vendor));
  const server: StandIn = added?.server ?? w.sf;
  Object.assign(w.env, added?.env, settingsOf(id, settings?.(server.url) ?? {}));
  const app = await w.start();
  const connection = (userId = "UADA", vault = app.vault) => vault.connection({ tenantId: "T1", userId, provider: id });
  const link = async (person = w.ada) => linkIn(await w.say(person, `/vault connect ${id}`));

  return {
    ...w,
    app,
    server,
    connection,
    link,
    connect: (person = w.ada, account = "ada") => w.connect(person, account, `/vault connect ${id}`),

    /** Whom the vendor's API takes this person for. */
    async seenAs(userId = "UADA", vault = app.vault): Promise<string> {
      const response = await connection(userId, vault).fetch(echo);
      expect(response.status).toBe(200);
      return ((await response.json()) as { account: string }).account;
    },

    /** Starts Ada's flow, and halts the browser on its way to the vendor. */
    async begin() {
      const browser = new Browser();
      const { location } = await browser.open(await link(), { stopAt: (url) => !url.startsWith(w.url) });
      return { browser, authorizeUrl: new URL(location!) };
    },
  };
}
