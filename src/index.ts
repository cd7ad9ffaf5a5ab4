// The public API. Whatever is exported here is supported in every later release.

export type { ListedConnection } from "./core/access/listing.ts";
export type { VaultEvent } from "./core/audit/hook.ts";
export type { AccessToken, Connection } from "./core/calls/connection.ts";
export type { FetchInit } from "./core/calls/prepare.ts";
export type { Delegation } from "./core/delegations/delegate.ts";
export type { PolicyCall } from "./core/policy.ts";
export { createVault, type OnDemandContext, type Vault, type VaultContext, type VaultOptions } from "./create-vault.ts";
export { type ConnectReason, VaultError, type VaultErrorCode } from "./errors.ts";
export type { Provider } from "./providers/provider.ts";
