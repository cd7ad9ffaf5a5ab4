// What a listener needs, and whether what its sender has is enough.

import { VaultError } from "../../errors.ts";
import type { Core } from "../core.ts";
import type { Access, NeedsConsent } from "./access.ts";
import { type Need, type NeedSpec, readNeed } from "./needs.ts";

export interface Requirement {
  mode: "all" | "any";
  needs: Need[];
  /** The same for the same needs on every instance. It is part of a listener's stored ID. */
  key: string;
}

/** Called when a listener is registered, so that a mistake stops the start rather than a command. */
export function requirementOf(core: Core, mode: Requirement["mode"], specs: readonly NeedSpec[]): Requirement {
  if (specs.length === 0) {
    throw new VaultError("invalid_argument", "Name at least one provider that the listener needs.");
  }
  const needs = specs.map((spec) => readNeed(core, spec));
  return { mode, needs, key: JSON.stringify([mode, needs]) };
}

/** Throws `tenant_not_allowed` if no amount of connecting would be enough. */
export function isEnough(mode: Requirement["mode"], accesses: Access[]): boolean {
  const forbidden = accesses.filter((one) => one.status === "forbidden");
  if (forbidden[0] && (mode === "all" || forbidden.length === accesses.length)) throw forbidden[0].error;
  const unconnected = needingConsent(accesses);
  if (mode === "all") return unconnected.length === 0;
  return (
    accesses.some(({ status }) => status === "ready") && !unconnected.some(({ reason }) => reason === "missing_scope")
  );
}

export function needingConsent(accesses: Access[]): NeedsConsent[] {
  return accesses.filter((one) => one.status === "needs_consent");
}

/** What to ask for next: one connection, since a request resumes after each, or a choice where any will do. */
export function nextToConnect(mode: Requirement["mode"], unconnected: NeedsConsent[]): NeedsConsent[] {
  const own = unconnected.filter(({ need }) => !need.team);
  const team = unconnected.find(({ need }) => need.team);
  if (team && (mode === "all" || own.length === 0)) return [team];
  const broken = own.filter(({ reason }) => reason !== "not_connected");
  if (mode === "any" && broken.length === 0) return own;
  return [...broken.filter(({ reason }) => reason === "missing_scope"), ...broken, ...own].slice(0, 1);
}
