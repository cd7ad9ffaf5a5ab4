// The app's policy: VAULT_POLICY's module, and VAULT_WRITES. The stricter answer holds.

import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { pathToFileURL } from "node:url";
import type { Policy } from "../../core/policy.ts";
import { VaultError } from "../../errors.ts";
import type { ServeConfig } from "./config.ts";

/** Throws `invalid_config`. */
export async function loadPolicy({ policyPath, writes }: ServeConfig): Promise<Policy | undefined> {
  const own = policyPath === undefined ? undefined : await importPolicy(resolve(policyPath));
  if (writes === "allow") return own;
  if (!own) return (call) => (call.writes ? writes : "allow");
  return async (call) => {
    const given = await own(call);
    const answer = typeof given === "string" ? { decision: given } : given;
    // What is no answer at all is left for the vault to refuse.
    const isMilder = answer?.decision === "allow" || answer?.decision === "ask";
    if (!call.writes || !isMilder) return given;
    return writes === "deny" ? writes : { ...answer, decision: writes };
  };
}

async function importPolicy(path: string): Promise<Policy> {
  const refusal = (problem: string) => new VaultError("invalid_config", `VAULT_POLICY: ${path} ${problem}`);
  if (!existsSync(path)) throw refusal("does not exist. Give the path of a module whose default export is a policy.");
  const loaded = await import(pathToFileURL(path).href).catch((error: unknown) => {
    // Its message may quote the module, and any secret in it.
    const cause = error instanceof Error ? String("code" in error ? error.code : error.name) : "it threw";
    throw refusal(`could not be loaded (${cause}). Run it with node to see why.`);
  });
  if (typeof loaded.default === "function") return loaded.default;
  throw refusal('must export a function as its default, such as: export default (call) => "allow";');
}
