// What the columns of an export mean, and the cells as a spreadsheet leaves them. No message quotes a cell.

import { VaultError } from "../../../errors.ts";
import type { ImportedConnection } from "../../../ops/import/grant.ts";
import { ID_RULE, isId, isSlackTenant } from "../../../owner.ts";
import type { Provider } from "../../../providers/provider.ts";
import { SECOND } from "../../../time.ts";

const SPELLINGS = {
  tenant: "tenantid tenant",
  enterprise: "enterpriseid enterprise slackenterpriseid",
  workspace: "teamid workspaceid workspace slackteamid slackworkspaceid",
  user: "userid user slackuserid slackuser memberid slackmemberid",
  team: "team",
  provider: "provider providerid providername service",
  refreshToken: "refreshtoken",
  accessToken: "accesstoken apitoken token",
  expiresAt: "expiresat expires expiry expirydate expiration accesstokenexpiresat",
  scopes: "scopes scope",
  apiUrl: "apiurl instanceurl apidomain",
  accountsServer: "accountsserver",
  username: "username",
};

export type Field = keyof typeof SPELLINGS;
export type Cells = Partial<Record<Field, string>>;

const FIELDS = new Map(
  Object.entries(SPELLINGS).flatMap(([field, names]) => names.split(" ").map((name) => [name, field as Field])),
);

export const NEEDED = "tenant_id, user_id, provider and refresh_token";

/** `tenant_id`, `tenantId` and `Tenant ID` are one name. */
export function fieldOf(name: string): Field | undefined {
  return FIELDS.get(
    name
      .normalize("NFKC")
      .toLowerCase()
      .replace(/[^a-z0-9]/g, ""),
  );
}

/** The columns that a header lacks. */
export function missingColumns(fields: (Field | undefined)[]): string[] {
  const groups: [string, Field[]][] = [
    ["tenant_id", ["tenant", "enterprise", "workspace"]],
    ["user_id", ["user", "team"]],
    ["provider", ["provider"]],
    ["refresh_token", ["refreshToken", "accessToken"]],
  ];
  return groups.filter(([, any]) => !any.some((field) => fields.includes(field))).map(([name]) => name);
}

/** Gathers a row's cells. Throws `invalid_argument`. */
export function cellsOf(pairs: [Field | undefined, string][]): Cells {
  const cells: Cells = {};
  for (const [field, raw] of pairs) {
    const text = field && plain(raw);
    if (!field || !text) continue;
    if ((cells[field] ?? text) !== text)
      throw invalid(`Two columns give different values for ${label(field)}. Keep one.`);
    cells[field] = text;
  }
  return cells;
}

/** Without the padding, the guard against formulas, and the words for "nothing" that exports add. */
function plain(cell: string): string {
  const text = cell
    .replace(/\p{Cf}|\cZ|\0+$/gu, "")
    .trim()
    .replace(/^="(.*)"$|^'(.*)'$|^[“‘](.*)[”’]$|^'(.*)$/, "$1$2$3$4");
  return /^(null|none|nil|undefined|nan|#?n\/a|na|\\N|[-–—]+)$/i.test(text) ? "" : text;
}

/** Throws `invalid_argument`. */
export function connectionIn(providers: Provider[], cells: Cells): ImportedConnection {
  for (const field of ["tenant", "enterprise", "workspace", "user", "refreshToken", "accessToken"] as const) {
    if (/^(#[A-Z/0]+[?!]|#+|\d([.,]\d+)?E\+\d+)$/i.test(cells[field] ?? "")) {
      throw invalid(`A spreadsheet has turned ${label(field)} into a number or an error. Export it again, as text.`);
    }
  }
  const tenantId = slackCase(cells.tenant ?? cells.enterprise ?? cells.workspace);
  if (!isId(tenantId)) throw invalid(tenantId ? `tenant_id must be ${ID_RULE}.` : "tenant_id is empty.");
  const userId = isSlackTenant(tenantId) ? slackCase(cells.user) : cells.user;
  const isTeam = /^@?team$/i.test(userId ?? "") || (!userId && /^(true|yes|1)$/i.test(cells.team ?? ""));
  if (!isTeam && !isId(userId)) {
    throw invalid(userId ? `user_id must be ${ID_RULE}.` : 'user_id is empty. For the shared account, write "team".');
  }
  const { refreshToken, accessToken, apiUrl, accountsServer, username } = cells;
  return {
    tenantId,
    ...(isTeam ? { team: true } : { userId: userId ?? "" }),
    provider: providerIn(providers, cells.provider),
    refreshToken,
    accessToken: accessToken?.replace(/^Bearer +/i, ""),
    expiresAt: timeIn(cells.expiresAt ?? ""),
    scopes: cells.scopes?.split(/[\s,;"[\]{}]+/).filter(Boolean),
    apiUrl,
    accountsServer,
    username,
  };
}

/** Slack's IDs are upper case. Only what has the very shape of one is taken for one. */
function slackCase(id: string | undefined): string | undefined {
  return id && /^[TEUW]\d[A-Z\d]{7,10}$/i.test(id) ? id.toUpperCase() : id;
}

function providerIn(providers: Provider[], cell: string | undefined): string {
  if (!cell) throw invalid("provider is empty.");
  const typed = cell.normalize("NFKC").toLowerCase().replace(/\.$/, "");
  const named = providers.filter(({ name }) => name.toLowerCase() === typed);
  return providers.some(({ id }) => id === typed) || named.length > 1 ? typed : (named[0]?.id ?? typed);
}

/** An expiry is only a hint, so one that could be read in two ways, such as 01/02/2027, counts as unknown. */
function timeIn(cell: string): number | undefined {
  if (/^\d{10}(\.\d+)?$/.test(cell)) return Math.round(Number(cell) * SECOND);
  if (/^\d{13}$/.test(cell)) return Number(cell);
  const [, day, time, zone] = /^(\d{4}-\d\d-\d\d)[T ]([\d:.]+) ?(Z|UTC|[+-]\d\d(?::?\d\d)?)$/i.exec(cell) ?? [];
  return (
    Date.parse(
      `${day}T${time}${zone
        ?.toUpperCase()
        .replace("UTC", "Z")
        .replace(/^.\d\d$/, "$&:00")}`,
    ) || undefined
  );
}

function label(field: Field): string {
  const names: Cells = { tenant: "tenant_id", enterprise: "enterprise_id", workspace: "team_id", user: "user_id" };
  return names[field] ?? field.replace(/[A-Z]/g, (letter) => `_${letter.toLowerCase()}`);
}

function invalid(message: string): VaultError {
  return new VaultError("invalid_argument", message);
}
