import { VaultError } from "../../errors.ts";
import { ID_RULE, isId } from "../../owner.ts";
import type { PauseFilter } from "../pauses.ts";

/** Checks what a developer passed. A variable that was never set, or a misspelt name, must not come to mean everyone. */
export function readPauseFilter(given: unknown): PauseFilter {
  const isPlain = typeof given === "object" && given !== null && Object.getPrototypeOf(given) === Object.prototype;
  const isValid = ([name, value]: [string, unknown]): boolean =>
    name === "writesOnly"
      ? typeof value === "boolean"
      : ["tenantId", "userId", "provider"].includes(name) && isId(value);
  if (isPlain && Object.entries(given).every(isValid)) return { ...given };
  throw new VaultError(
    "invalid_argument",
    `A pause takes only tenantId, userId, provider and writesOnly, and none may be undefined: leave one out to mean all. An ID is ${ID_RULE}.`,
  );
}
