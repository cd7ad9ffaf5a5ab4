import { VaultError } from "../../errors.ts";
import { isSlackTenant, TEAM } from "../../owner.ts";
import type { Store } from "../../store/store.ts";

export interface AimFlags {
  tenant?: string;
  user?: string;
}

/**
 * Whom `--tenant` and `--user` mean. Slack's IDs are upper case, and may be typed in any. Another platform's are taken
 * as they are, and so is any ID that the database knows as typed.
 */
export async function readAim(
  { mentions }: Store,
  { tenant, user }: AimFlags,
): Promise<{ tenantId?: string; userId?: string }> {
  // An empty shell variable must not widen the aim from one person to everyone.
  if ([tenant, user].some((id) => id !== undefined && !/^[\x20-\x7e]{1,255}$/.test(id))) {
    throw new VaultError("invalid_argument", "An ID after --tenant or --user is 1 to 255 printable ASCII characters.");
  }
  if (tenant?.startsWith("@") || (user?.startsWith("@") && user !== TEAM)) {
    throw new VaultError(
      "invalid_argument",
      "An ID does not start with @. Give a member's ID, such as U0123ABCD, not their handle.",
    );
  }
  const isSlack = isSlackTenant(tenant ?? "");
  const tenantId = tenant && isSlack && !(await mentions.exist({ tenantId: tenant })) ? tenant.toUpperCase() : tenant;
  if (user === undefined || user === TEAM || (await mentions.exist({ tenantId, userId: user })))
    return { tenantId, userId: user };
  return { tenantId, userId: user === "team" ? TEAM : isSlack ? user.toUpperCase() : user };
}
