// The transition rules, as tables.
import { expect, test } from "vitest";
import { nextApproval } from "../../src/core/requests/approval-rules.ts";
import { nextRequest } from "../../src/core/requests/request-rules.ts";

const NOW = 1000;
const request = { claim: "a", hasWritten: false, waitsFor: [], connected: [], isHeld: false, until: 2000, lapses: 0 };
const running = { ...request, state: "running", payload: "kept" };
const waiting = { ...running, state: "waiting", waitsFor: ["crm"] };
const held = { ...waiting, isHeld: true };
const ready = { ...waiting, state: "ready", connected: ["crm"] };
const [wrote, late] = [{ hasWritten: true }, { until: NOW }];
const report = (more = {}) => ({ type: "reported", ...request, payload: "kept", hasEnded: false, ...more });
const connected = { type: "connected", provider: "crm" };
const [claimed, lapsed] = [{ type: "claimed", claim: "b" }, { type: "lapsed" }];
const dropped = (why) => ({ state: "dropped", why, payload: undefined });

test.each([
  ["ends", running, report({ hasEnded: true }), { state: "answered", payload: undefined }],
  ["writes", running, report(wrote), { state: "running", hasWritten: true }],
  ["is written for by a run that lost it", running, report({ ...wrote, claim: "b" }), undefined],
  ["waits to be run again", running, report({ waitsFor: ["crm"] }), { state: "waiting", isHeld: false }],
  [
    "waits in place after a write",
    running,
    report({ ...wrote, waitsFor: ["crm"], isHeld: true }),
    { state: "waiting" },
  ],
  ["writes while it waits to be run again", waiting, report({ ...wrote, waitsFor: ["crm"] }), dropped("written")],
  ["stops waiting in place too late", held, report({ ...late, waitsFor: ["crm"] }), dropped("expired")],
  ["stops waiting just as it is ready", { ...ready, isHeld: true }, report({ waitsFor: ["crm"] }), { state: "ready" }],
  ["goes on in place", { ...ready, isHeld: true }, report(), { state: "running", claim: "a" }],
  ["is connected", waiting, connected, { state: "ready" }],
  ["is connected and claimed", waiting, { ...connected, claim: "b" }, { state: "running", claim: "b", waitsFor: [] }],
  ["is connected while held", held, { ...connected, claim: "b" }, { state: "ready", claim: "a" }],
  ["is connected late", { ...waiting, ...late }, { ...connected, claim: "b" }, dropped("expired")],
  ["is connected late while held", { ...held, ...late }, connected, { state: "ready" }],
  ["hears of another provider", waiting, { ...connected, provider: "mail" }, undefined],
  ["is claimed", ready, claimed, { state: "running", claim: "b" }],
  ["is claimed twice", running, claimed, undefined],
  ["is claimed while held", { ...ready, isHeld: true }, claimed, undefined],
  ["loses its run", running, lapsed, { state: "ready", lapses: 1 }],
  ["loses its run after a write", { ...running, ...wrote }, lapsed, dropped("interrupted")],
  ["loses its third run", { ...running, lapses: 2 }, lapsed, dropped("interrupted")],
  ["loses the run that held it", held, lapsed, { state: "waiting", isHeld: false }],
  ["loses the run that held it after a write", { ...held, ...wrote }, lapsed, dropped("written")],
  ["has waited too long", { ...waiting, ...late }, lapsed, dropped("expired")],
  ["is withdrawn", held, { type: "withdrawn" }, { state: "withdrawn", payload: undefined }],
  ["is connected once withdrawn", { ...waiting, state: "withdrawn" }, connected, undefined],
  [
    "waits again once withdrawn",
    { ...request, state: "withdrawn" },
    report({ waitsFor: ["crm"], isHeld: true }),
    { state: "withdrawn" },
  ],
  ["is asked again", held, { type: "replaced" }, { state: "withdrawn", claim: "" }],
  ["is asked again after a write", { ...held, ...wrote }, { type: "replaced" }, undefined],
  ["is restored", ready, { type: "restored" }, { state: "running", claim: "", hasWritten: true }],
])("a request that %s", (_name, before, event, after) => {
  expect(nextRequest(before, event, NOW)).toEqual(after && expect.objectContaining(after));
});

const open = { state: "open", caller: "a", cancelKey: "k", until: 2000, isProposal: false };
const [approved, sending] = [
  { ...open, state: "approved" },
  { ...open, state: "sending" },
];
const alone = { caller: undefined };
const [yes, no] = ["approved", "denied"].map((answer) => ({ type: "answered", answer }));
const by = (caller, type, more = {}) => ({ type, caller, ...more });

test.each([
  ["is approved", open, yes, { state: "approved", until: NOW + 600_000 }],
  ["is approved twice", approved, yes, undefined],
  ["is approved once denied", { ...open, state: "denied" }, yes, undefined],
  ["is approved late", { ...open, ...late }, yes, { state: "expired" }],
  ["is denied before it is taken", approved, no, { state: "denied" }],
  ["is denied once taken", sending, no, undefined],
  ["is taken", approved, by("a", "taken"), { state: "sending" }],
  ["is taken unanswered", open, by("a", "taken"), undefined],
  ["is taken twice", sending, by("a", "taken"), undefined],
  ["is taken by another call", approved, by("b", "taken"), undefined],
  ["is taken late", { ...approved, ...late }, by("a", "taken"), { state: "expired" }],
  ["loses its caller", approved, by("a", "left"), { state: "approved", ...alone }],
  ["is cancelled", open, { type: "cancelled", cancelKey: "k" }, { ...alone, dismissal: "cancelled" }],
  ["hears of another call's cancellation", open, { type: "cancelled", cancelKey: "x" }, undefined],
  ["is taken over", { ...approved, ...alone }, by("b", "adopted"), { state: "approved", caller: "b" }],
  ["is wanted while its caller waits", open, by("b", "adopted"), undefined],
  ["is superseded", open, by("b", "adopted", { supersedes: true }), { caller: "b" }],
  ["is wanted while it is being sent", sending, by("b", "adopted", { supersedes: true }), undefined],
  ["is wanted once sent", { ...open, ...alone, state: "sent" }, by("b", "adopted"), undefined],
  ["is sent", sending, by("a", "finished", { state: "sent", httpStatus: 201 }), { state: "sent", httpStatus: 201 }],
  ["loses its sender", sending, lapsed, { state: "outcome_unknown" }],
  ["is withdrawn", approved, { type: "withdrawn" }, { state: "withdrawn" }],
  ["gives way", { ...open, ...alone }, { type: "displaced" }, { state: "expired" }],
  ["is asked to give way while its caller waits", open, { type: "displaced" }, undefined],
  ["is restored", open, { type: "restored" }, { state: "expired" }],
  ["is restored as a proposal", { ...open, isProposal: true }, { type: "restored" }, { state: "outcome_unknown" }],
])("an approval that %s", (_name, before, event, after) => {
  expect(nextApproval(before, event, NOW)).toEqual(after && expect.objectContaining(after));
});
