// A request is one thing that one person asked of one listener. These rules say who may run it, and how it ends.
// Its waits to connect are part of it, so that ending one and claiming the request are a single update.

import { DAY, HOUR, MINUTE } from "../../time.ts";
import type { Conversation, DropReason } from "../notices.ts";
import { SIGNALLED, StateMachine } from "../records/state-machine.ts";

export interface Request {
  state: "running" | "waiting" | "ready" | "answered" | "withdrawn" | "dropped";
  /** The run that has it, or had it last. No other may write for it. */
  claim: string;
  hasWritten: boolean;
  /** Connecting any of these providers makes it `ready`. */
  waitsFor: string[];
  /** Those of them that have been connected. */
  connected: string[];
  /** Its run waits in place, and so has the first claim to go on. */
  isHeld: boolean;
  /** After this it is not run again. */
  until: number;
  /** How often a run of it has vanished. A request that ends every process must not go round for ever. */
  lapses: number;
  why?: DropReason;
  listener: string;
  /** Equal for requests that ask the same thing, such as a command that is typed twice. */
  subject: string;
  /** Its place among its person's waiting requests. */
  order: number;
  teamId: string;
  conversation: Conversation;
  /** As the platform sent it. Kept only while the request may be run again. */
  payload?: unknown;
}

/** All that a run knows of itself. */
export type Report = Pick<Request, "claim" | "hasWritten" | "waitsFor" | "isHeld" | "until" | "order" | "payload"> & {
  hasEnded: boolean;
};

export type RequestEvent =
  | ({ type: "reported" } & Report)
  /** With `claim`, whoever says so also takes it, unless its run waits in place. */
  | { type: "connected"; provider: string; claim?: string }
  | { type: "claimed"; claim: string }
  /** Its run is gone, or its time has come. */
  | { type: "lapsed" }
  | { type: "dropped"; why: DropReason }
  | { type: "withdrawn" }
  /** From a backup, since which it may have run. */
  | { type: "restored" }
  /** The person has asked the same again. */
  | { type: "replaced" };

/** A little less than the time for which a platform lets a request be answered where it was made. */
export const RESUME_WITHIN_MS = 25 * MINUTE;
const MAX_LAPSES = 2;

export function isOpen({ state }: Request): boolean {
  return state === "running" || state === "waiting" || state === "ready";
}

/** Whether a process is thought to be at work on it. */
export function hasHolder(request: Request): boolean {
  return request.state === "running" || (isOpen(request) && request.isHeld);
}

export function nextRequest(request: Request, event: RequestEvent, now: number): Request | undefined {
  if (event.type === "reported") return event.claim === request.claim ? reported(request, event, now) : undefined;
  if (!isOpen(request)) return event.type === "lapsed" ? request : undefined;
  switch (event.type) {
    case "connected": {
      if (!request.waitsFor.includes(event.provider)) return undefined;
      const ready = { ...request, state: "ready" as const, connected: [...request.connected, event.provider] };
      if (request.isHeld) return ready;
      return event.claim ? nextRequest(ready, { type: "claimed", claim: event.claim }, now) : unheld(ready, now);
    }
    case "claimed": {
      if (request.state !== "ready" || request.isHeld) return undefined;
      const ready = unheld(request, now);
      return isOpen(ready) ? { ...ready, state: "running", claim: event.claim, waitsFor: [], connected: [] } : ready;
    }
    case "lapsed":
      if (request.state !== "running") return unheld(request, now);
      if (request.hasWritten || request.lapses === MAX_LAPSES) return closed(request, "dropped", "interrupted");
      return unheld({ ...request, state: "ready", lapses: request.lapses + 1 }, now);
    case "dropped":
      return closed(request, "dropped", event.why);
    case "withdrawn":
      return closed(request, "withdrawn");
    case "restored":
      // It is nobody's, and so lapses, of which its sender is told.
      return { ...closed(request, "running"), claim: "", hasWritten: true };
    case "replaced":
      return request.hasWritten ? undefined : { ...closed(request, "withdrawn"), claim: "" };
  }
}

function reported(before: Request, report: Report, now: number): Request {
  const { hasWritten, waitsFor, isHeld, until, order, payload } = report;
  // Only a new wait in place takes back an "ask again", and nothing takes back a withdrawal.
  if (before.state === "withdrawn" || (before.state === "dropped" && !isHeld)) return { ...before, hasWritten };
  const connected = before.connected.filter((provider) => waitsFor.includes(provider));
  const request = { ...before, hasWritten, waitsFor, connected, isHeld, until, order, payload };
  if (waitsFor.length === 0) return report.hasEnded ? closed(request, "answered") : { ...request, state: "running" };
  const waiting: Request = { ...request, state: connected.length > 0 ? "ready" : "waiting" };
  return isHeld ? waiting : unheld(waiting, now);
}

/** With no run in place, it can go on only by being run again. */
function unheld(request: Request, now: number): Request {
  if (request.hasWritten) return closed(request, "dropped", "written");
  if (now >= request.until) return closed(request, "dropped", "expired");
  return { ...request, isHeld: false };
}

function closed(request: Request, state: Request["state"], why?: DropReason): Request {
  return { ...request, state, why, waitsFor: [], connected: [], isHeld: false, payload: undefined };
}

export const requests = new StateMachine<Request, RequestEvent>("request", {
  next: nextRequest,
  schedule(request, now) {
    // Kept for as long as the platform may deliver it again: minutes as a rule, and a day after an outage.
    if (!isOpen(request)) return { dueAt: null, expiresAt: now + (request.hasWritten ? DAY + HOUR : HOUR) };
    const unheldDueAt = request.state === "ready" ? SIGNALLED : request.until;
    const heldDueAt = now + (request.state === "running" ? MINUTE : 5 * MINUTE);
    return { dueAt: hasHolder(request) ? heldDueAt : unheldDueAt, expiresAt: now + 7 * DAY };
  },
});
