/** A person in a tenant, or the tenant itself. The tenant is Slack's `enterprise_id` if present, else its `team_id`. */
export interface Owner {
  readonly tenantId: string;
  readonly userId: string;
}

/** Names one connection. */
export interface ConnectionKey extends Owner {
  readonly provider: string;
}

/** Someone, with the workspace that they are acting in. */
export interface Person extends Owner {
  readonly teamId: string;
}

// No Slack ID starts with "@", so nobody can be mistaken for one of these.
/** The `userId` of the account that a tenant shares. */
export const TEAM = "@team";
/** The `userId` under which a tenant's Slack installations are kept. */
export const BOT = "@bot";

export function isSlackId(value: unknown): value is string {
  return typeof value === "string" && /^[A-Za-z0-9_-]{1,64}$/.test(value);
}

/** Just the two IDs, from anything that has them. */
export function ownerOf({ tenantId, userId }: Owner): Owner {
  return { tenantId, userId };
}

export function sameOwner(a: Owner, b: Owner): boolean {
  return a.tenantId === b.tenantId && a.userId === b.userId;
}

export const ID_RULE = "1 to 255 printable ASCII characters, not starting with @";

/** Whether a tenant or a person, on any chat platform, can have this ID. */
export function isId(value: unknown): value is string {
  return typeof value === "string" && /^(?!@)[\x20-\x7e]{1,255}$/.test(value);
}

/** A tenant's ID with a colon belongs to another chat platform, and is never checked against Slack. */
export function isSlackTenant(tenantId: string): boolean {
  return !tenantId.includes(":");
}

/** The prefix that says which chat platform a tenant is on. Slack's have none. */
export function platformOf(tenantId: string): string {
  return isSlackTenant(tenantId) ? "" : tenantId.slice(0, tenantId.indexOf(":")) || ":";
}

/** Who the audit says acted, where it was the platform and no person. */
export function platformActor(tenantId: string): string {
  return platformOf(tenantId) || "slack";
}

/** Whether Slack can be asked about an owner, and can sign them in. */
export function isSlackPerson({ tenantId, userId }: Owner): boolean {
  return isSlackTenant(tenantId) && userId !== TEAM;
}

const CHAT_NAMES = new Map([
  ["gchat", "Google Chat"],
  ["teams", "Microsoft Teams"],
  ["msteams", "Microsoft Teams"],
  ["discord", "Discord"],
  ["mattermost", "Mattermost"],
  ["telegram", "Telegram"],
]);

/** What a tenant's people call their chat system. It reads well after "in" and "go back to". */
export function chatName(tenantId: string): string {
  return isSlackTenant(tenantId) ? "Slack" : (CHAT_NAMES.get(tenantId.split(":")[0]?.toLowerCase() ?? "") ?? "chat");
}
