import { VaultError } from "../../errors.ts";
import { accountOf } from "../../oauth/grant.ts";
import { Secret } from "../../secret.ts";
import type { Need } from "../access/needs.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { clientFor, declared } from "../registry/providers.ts";
import type { Caller } from "../requests/caller.ts";
import { apiBase } from "./address.ts";
import type { Authorization, Use } from "./authorize.ts";
import { authorizing, makeCall } from "./call.ts";
import { type FetchInit, fixRequest, TAKING_A_TOKEN } from "./prepare.ts";
import { type ProposalInit, propose } from "./proposals.ts";
import { PAUSE_MS, replaceRejected } from "./rejection.ts";

export interface AccessToken {
  readonly token: Secret;
  /** The API base that goes with this token. */
  readonly apiUrl: string;
  /** Undefined where the provider does not say. */
  readonly expiresAt: Date | undefined;
}

/** One owner's access to one provider. It holds no token: each call reads the connection as it is then. */
export interface Connection {
  /**
   * `fetch` as the owner. `path` is appended to the provider's API base; an absolute URL must be on its API hosts.
   * Refreshes as needed, and resolves with whatever the API answers. Throws `VaultError`. It can be passed, unbound,
   * wherever a `fetch` is wanted.
   */
  fetch(this: void, path: string | URL | Request, init?: FetchInit): Promise<Response>;
  /** A fresh token for a vendor's SDK. If the API then turns it down, call again with it as `rejected`. */
  accessToken(options?: { rejected?: AccessToken }): Promise<AccessToken>;
  /** The outside account, if the provider says whose it is. */
  account(): Promise<{ id: string; name: string; details?: Readonly<Record<string, string>> } | undefined>;
  /** Asks the person by direct message whether to send this, and returns. Their Approve sends it, once. */
  propose(path: string | URL, init?: ProposalInit): Promise<{ id: string }>;
}

/** `justRead` saves a second read for calls that are made before this turn of the event loop ends. */
export function connectionFor(core: Core, caller: Caller, need: Need, justRead?: OpenedConnection): Connection {
  if (justRead) setImmediate(() => (justRead = undefined));
  const use = (signal?: AbortSignal | null): Use => ({ core, caller, need, signal, justRead });
  const { work } = core;
  return {
    fetch(input, given) {
      const [path, init] = input instanceof Request ? [input.url, initOf(input, given)] : [input, given];
      const calling = async (): Promise<Response> => {
        const request = await fixRequest(String(path), init);
        return makeCall(use(init?.signal), request);
      };
      return work.track(work.step(calling));
    },
    accessToken: ({ rejected } = {}) => work.step(() => authorizing(use(), (each) => takeToken(each, rejected))),
    account: () =>
      work.step(() =>
        authorizing(use(), async (authorization) => {
          const opened = await authorization.read();
          return accountOf((opened.grant.unidentified ? await authorization.renew(opened) : opened).grant);
        }),
      ),
    propose: (path, init) => work.track(work.step(() => propose(use(init?.signal), String(path), init))),
  };
}

function initOf({ method, headers, body, signal, redirect }: Request, over: FetchInit = {}): FetchInit {
  const given = Object.entries(over).filter(([, value]) => value !== undefined);
  return { method, headers, body, signal, redirect, ...Object.fromEntries(given) };
}

async function takeToken(authorization: Authorization, rejected?: AccessToken): Promise<AccessToken> {
  const { core, caller } = authorization.use;
  if (rejected !== undefined && !(rejected.token instanceof Secret)) {
    throw new VaultError("invalid_argument", "Pass as `rejected` the object that accessToken() gave.");
  }
  const { provider } = await clientFor(core, authorization.key);
  let { opened } = await authorization.authorize(provider, TAKING_A_TOKEN);
  if (rejected?.token.reveal() === opened.grant.accessToken) {
    const isNew = opened.row.version > 1 && core.now() - opened.row.refreshedAt < PAUSE_MS;
    await replaceRejected(core, opened, caller.log, isNew);
    ({ opened } = await authorization.authorize(provider, TAKING_A_TOKEN));
  }
  await authorization.succeeded();
  const { row, grant } = opened;
  core.audit.countUse(row, caller.actor);
  const expiresAt = grant.expiresAt ? new Date(grant.expiresAt) : undefined;
  return { token: new Secret(grant.accessToken), apiUrl: apiBase(declared(core, row.provider), grant), expiresAt };
}
