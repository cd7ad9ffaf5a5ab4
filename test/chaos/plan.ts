// The sizes of a run, and the app's times that they are chosen around.
import { MINUTE, SECOND } from "../../src/time.ts";

/** Far below the default, since no setting of it may cost a grant. Callers then wait 5 s. */
export const PROVIDER_TIMEOUT_MS = 4 * SECOND;
/** Starved processes would miss Slack's three seconds so often that few lookups got as far as a refresh. */
export const ACK_MS = 30 * SECOND;
/** As the documentation states it. */
export const LEASE_MS = 45 * SECOND;
/** Longer than the latest reply, a killed holder's lease, a few back-offs and the pause after a rejected token. */
export const RECOVERY_MS = 4 * MINUTE;

export interface Size {
  people: number;
  /** How many of them are asking at any moment. */
  atOnce: number;
  /** After each person's turn. */
  restMs: number;
  /** The storm lasts for at least this many lookups or writes, and at least one round of blows. */
  goal: number;
  /** A request has up to so many batches of writes, of up to so many each. */
  batch: number;
  /** How many turns begin with an expired token. */
  expiredShare: number;
  /** Between one blow and the next. */
  lullMs: number;
  /** How long a lasting blow is. Successive rounds take these in turn. */
  rounds: Round[];
  /** The latest that the provider replies. */
  latestReplyMs: number;
  /** For the runs with a reuse window. The lease there is a quarter of it, if that is shorter. */
  windowMs: number;
  /** Processes that do nothing but use a core, beside all the runs. */
  burners: number;
  limitMs: number;
}

export interface Round {
  /** For what strikes one process. */
  oneMs: number;
  /** For what strikes them all. */
  allMs: number;
}

/** Past the time limits of both databases, and within the lease. */
const BRIEF = { oneMs: 14 * SECOND, allMs: 13 * SECOND };
/** Past the lease, and for one process also past the time that a lapsed holder is left. */
const LASTING = { oneMs: 70 * SECOND, allMs: 50 * SECOND };

const full: Size = {
  people: 200,
  atOnce: 12,
  restMs: 0,
  goal: 10_000,
  batch: 0,
  expiredShare: 0.7,
  lullMs: 4 * SECOND,
  rounds: [LASTING, BRIEF],
  latestReplyMs: 70 * SECOND,
  windowMs: 3 * MINUTE,
  burners: 0,
  limitMs: 40 * MINUTE,
};

const lookups = {
  short: {
    ...full,
    people: 24,
    atOnce: 4,
    restMs: 300,
    goal: 0,
    lullMs: SECOND,
    rounds: [{ ...BRIEF, oneMs: 7 * SECOND }],
    latestReplyMs: 10 * SECOND,
    windowMs: 40 * SECOND,
    limitMs: 10 * MINUTE,
  },
  full,
  /** Each database has two runs: one with a reuse window, and one without. */
  long: {
    ...full,
    people: 60,
    goal: 50_000,
    expiredShare: 0.15,
    lullMs: 20 * SECOND,
    rounds: [LASTING, BRIEF, BRIEF],
    burners: 2,
    limitMs: 240 * MINUTE,
  },
} satisfies Record<string, Size>;

/** Few ask at once: a request has many writes, and people who are kept waiting ask for more. */
const writing = { expiredShare: 0.1, latestReplyMs: 10 * SECOND, windowMs: 0, burners: 0 };
/** One process is away for long enough that upkeep takes its work over, unasked. */
const AWAY = { ...BRIEF, oneMs: LASTING.oneMs };

const writes = {
  short: { ...lookups.short, ...writing, people: 10, atOnce: 5, batch: 4, limitMs: 20 * MINUTE },
  full: { ...full, ...writing, people: 24, atOnce: 8, batch: 8, rounds: [AWAY, BRIEF] },
  long: {
    ...lookups.long,
    ...writing,
    people: 24,
    atOnce: 8,
    batch: 14,
    lullMs: 5 * SECOND,
    rounds: [AWAY, BRIEF, BRIEF],
  },
} satisfies Record<string, Size>;

export const SIZES = { lookups, writes };

export interface Plan extends Size {
  /** The folder of the built package. */
  root: string;
  seed: string;
  /** The storm ends by then, on the clock of `performance`, however far it is from its goal. */
  stopAtMs: number;
  signal: AbortSignal;
}
