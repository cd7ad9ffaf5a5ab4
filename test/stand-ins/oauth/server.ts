import type { ServerResponse } from "node:http";
import { Consent, type ConsentOptions } from "./consent.ts";
import { type Endpoint, Faults } from "./faults.ts";
import { type Listening, listen, type Received, type Reply, receive, send } from "./http.ts";
import { type Grant, Ledger } from "./ledger.ts";
import { type Counts, TokenEndpoint } from "./token-endpoint.ts";
import type { Site, Vendor } from "./vendor.ts";

export interface StandInOptions extends ConsentOptions {
  /** Epoch milliseconds. Codes, tokens and idle limits all go by this clock. */
  now?: () => number;
  clientId?: string;
  clientSecret?: string;
  /** False keeps `requests` empty, for long runs. */
  keepRequests?: boolean;
  /** Each request, but those for the authorize page, waits for this before it is served. */
  slowerThan?: () => Promise<void>;
}

export interface LoggedRequest extends Received {
  endpoint: Endpoint;
  origin: string;
  /** Undefined while the request waits, and when its connection was dropped. */
  status: number | undefined;
}

export interface StandIn {
  /** The authorization server's origin. */
  readonly url: string;
  /** The API's origin at present. */
  readonly apiUrl: string;
  readonly clientId: string;
  readonly clientSecret: string;
  readonly faults: Faults;
  readonly counts: Readonly<Counts>;
  /** Every request but those for the authorize page, in order of arrival. */
  readonly requests: LoggedRequest[];
  /** Every code and token ever issued, and the client secret. */
  readonly issued: readonly string[];
  /** Consents as that account, and returns the callback URL. Throws on an authorize URL the vendor would refuse. */
  approve(authorizeUrl: string | URL, account: string): string;
  deny(authorizeUrl: string | URL): string;
  /** Oldest first, ended ones included. Without an account, everyone's. */
  grants(account?: string): readonly Readonly<Grant>[];
  /** The grant that an access or refresh token came from. */
  grantOf(token: string): Readonly<Grant> | undefined;
  expireAccessTokens(account?: string): void;
  /** Ends every grant of the account, as its owner would in the vendor's settings. */
  revokeGrant(account: string): void;
  /** Later consents grant no scope beyond these. Undefined lifts the limit. */
  grantOnly(scopes: readonly string[] | undefined): void;
  /** Registers a certificate for the app, in place of any earlier one. */
  uploadCertificate(pem: string): void;
  /** Moves the API to a new server, which later token replies name. Returns its origin. */
  moveInstance(): Promise<string>;
  close(): Promise<void>;
}

/** Runs a vendor's description as real HTTP servers on loopback. */
export async function startStandIn(vendor: Vendor, options: StandInOptions = {}): Promise<StandIn> {
  const { clientId = "stand-in-client-id", clientSecret = "stand-in+client/secret=7f3a9c" } = options;
  const ledger = new Ledger(options.now ?? Date.now);
  ledger.issued.push(clientSecret);
  const site: Site = { url: "", apiUrl: "", clientId, clientSecret, ledger };
  const consent = new Consent(vendor, site, options);
  const tokens = new TokenEndpoint(vendor, site, consent);
  const faults = new Faults();
  const requests: LoggedRequest[] = [];
  const servers: Listening[] = [];

  function route(origin: string, request: Received, response: ServerResponse): [Endpoint, () => Reply] {
    const { revoke, userinfo } = vendor;
    const at = `${request.method} ${request.path}`;
    if (origin === site.url && request.path === vendor.tokenPath) {
      return ["token", () => tokens.answer(request, () => !response.writableEnded && !response.destroyed)];
    }
    if (revoke?.at.replace("{client_id}", clientId) === at) {
      const act = () => {
        const reply = revoke.answer(request, site);
        if (reply.status < 300) tokens.counts.revocations++;
        return reply;
      };
      return ["revoke", act];
    }
    if (userinfo?.at === at) return ["userinfo", () => userinfo.answer(request, site)];
    if (origin === site.url && vendor.separateApi) return ["api", () => ({ status: 404, body: "Not the API's host" })];
    return ["api", () => vendor.api(request, site, origin !== site.apiUrl)];
  }

  async function addServer(): Promise<string> {
    const server: Listening = await listen(async (incoming, response) => {
      const origin = server.url;
      const request = await receive(incoming);
      if (origin === site.url && request.path === vendor.authorizePath) return send(response, consent.answer(request));
      await options.slowerThan?.();
      const [endpoint, act] = route(origin, request, response);
      const logged: LoggedRequest = { ...request, endpoint, origin, status: undefined };
      if (options.keepRequests !== false) requests.push(logged);
      logged.status = await faults.serve(endpoint, request, response, act);
    });
    servers.push(server);
    return server.url;
  }

  site.url = await addServer();
  site.apiUrl = vendor.separateApi ? await addServer() : site.url;

  return {
    url: site.url,
    get apiUrl() {
      return site.apiUrl;
    },
    clientId,
    clientSecret,
    faults,
    counts: tokens.counts,
    requests,
    issued: ledger.issued,
    approve: (authorizeUrl, account) => consent.approve(authorizeUrl, account),
    deny: (authorizeUrl) => consent.deny(authorizeUrl),
    grants: (account) => ledger.grantsOf(account),
    grantOf: (token) => ledger.grantOf(token),
    expireAccessTokens(account) {
      for (const grant of ledger.grantsOf(account)) ledger.expireAll(grant);
    },
    revokeGrant(account) {
      for (const grant of ledger.grantsOf(account)) ledger.end(grant, "revoked_by_user");
    },
    grantOnly(scopes) {
      consent.grantable = scopes;
    },
    uploadCertificate(pem) {
      site.certificate = pem;
    },
    async moveInstance() {
      site.apiUrl = await addServer();
      return site.apiUrl;
    },
    async close() {
      await Promise.all(servers.map((server) => server.close()));
    },
  };
}
