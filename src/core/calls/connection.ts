import { hasCode, VaultError } from "../../errors.ts";
import { accountOf, type Grant } from "../../oauth/grant.ts";
import { Secret } from "../../secret.ts";
import { type Caller, checkAccess, openedOrThrow } from "../access/access.ts";
import { connectionKeyFor, type Need } from "../access/needs.ts";
import type { Core } from "../core.ts";
import type { OpenedConnection } from "../records/connections.ts";
import { identifyImported } from "../refresh/identify.ts";
import { freshGrant } from "../refresh/refresh.ts";
import { declared } from "../registry/providers.ts";
import { noteWrite, requestsBehind } from "../requests/running.ts";
import { apiBase } from "./address.ts";
import { authorizedFetch, type FetchInit, type Use } from "./fetch.ts";
import { observeCall } from "./observe.ts";
import { type Intent, permit } from "./policy.ts";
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
}

/**
 * A connection whose every call goes through the door. `justRead` is what `checkAccess` has just given, and saves a second
 * read for calls that are made before this turn of the event loop ends.
 */
export function connectionFor(core: Core, caller: Caller, need: Need, justRead?: OpenedConnection): Connection {
  const { actor, log, onSend } = caller;
  let thisTurn = justRead;
  let account = justRead && !justRead.grant.unidentified ? { value: accountOf(justRead.grant) } : undefined;
  if (justRead) {
    setImmediate(() => {
      thisTurn = undefined;
    });
  }
  const read = async (): Promise<OpenedConnection> => {
    const opened = thisTurn ?? openedOrThrow(await checkAccess(core, caller, need));
    account = opened.grant.unidentified ? undefined : { value: accountOf(opened.grant) };
    return opened;
  };
  const acquire = async (): Promise<OpenedConnection> => {
    let opened = await read();
    if (core.now() >= opened.grant.refreshAt) opened = await freshGrant(core, opened, log);
    return opened.grant.unidentified ? identifyImported(core, opened) : opened;
  };
  const readAccount = async (): Promise<Grant["account"]> => {
    const { grant } = await read();
    return accountOf(grant.unidentified ? (await acquire()).grant : grant);
  };
  const apiUrlOf = ({ row, grant }: OpenedConnection): string => apiBase(declared(core, row.provider), grant);
  const { policy } = core.settings;
  const check = policy && ((opened: OpenedConnection, intent: Intent) => permit(core, policy, caller, opened, intent));
  const call = <T>(work: (call: Call) => Promise<T>): Promise<T> => core.work.step(() => watched(caller, need, work));

  return {
    fetch(input, given) {
      const [path, init] = input instanceof Request ? [input.url, initOf(input, given)] : [input, given];
      const method = init?.method ?? "GET";
      const use = (watch: Call): Use => ({ actor, log, onSend, read, acquire, permit: check, ...watch });
      const sending = call((watch) => authorizedFetch(core, use(watch), String(path), init));
      return core.work.track(observeCall(core, caller, { provider: need.provider, method }, sending));
    },
    account: () => call(async () => (account ? account.value : readAccount())),
    accessToken: ({ rejected } = {}) =>
      call(async ({ beforeWrite }) => {
        if (rejected !== undefined && !(rejected.token instanceof Secret)) {
          throw new VaultError("invalid_argument", "Pass as `rejected` the object that accessToken() gave.");
        }
        if (check) {
          const asked = await read();
          await check(asked, { method: "TOKEN", url: apiUrlOf(asked), writes: true });
        }
        let opened = await acquire();
        if (rejected?.token.reveal() === opened.grant.accessToken) {
          const isNew = opened.row.version > 1 && core.now() - opened.row.refreshedAt < PAUSE_MS;
          opened = await replaceRejected(core, opened, log, isNew);
        }
        // Whoever holds a token can write with it unseen.
        await beforeWrite();
        core.audit.countUse(opened.row, actor);
        const { accessToken, expiresAt } = opened.grant;
        const apiUrl = apiUrlOf(opened);
        return { token: new Secret(accessToken), apiUrl, expiresAt: expiresAt ? new Date(expiresAt) : undefined };
      }),
  };
}

function initOf({ method, headers, body, signal, redirect }: Request, over: FetchInit = {}): FetchInit {
  const given = Object.entries(over).filter(([, value]) => value !== undefined);
  return { method, headers, body, signal, redirect, ...Object.fromEntries(given) };
}

interface Call {
  /** The last step before a write, or a token, leaves. */
  beforeWrite(): Promise<void> | undefined;
  /** The provider may have acted on it, so it counts even if the call then fails. */
  onWrite(): void;
}

/** Runs one call, and notes its write, or the dead grant that it found, against the requests behind it. */
async function watched<T>(caller: Caller, need: Need, work: (call: Call) => Promise<T>): Promise<T> {
  const requests = requestsBehind(caller.request);
  let noted: Promise<void> | undefined;
  let mayHaveWritten = false;
  try {
    return await work({
      beforeWrite: () => {
        if (requests.length > 0) noted ??= noteWrite(requests, caller);
        return noted;
      },
      onWrite: () => {
        mayHaveWritten = true;
      },
    });
  } catch (error) {
    for (const request of requests) {
      if (noted && !mayHaveWritten) request.retractWrite();
      if (hasCode(error, "needs_connection")) request.noteUnusable(connectionKeyFor(caller, need), error);
    }
    throw error;
  }
}
