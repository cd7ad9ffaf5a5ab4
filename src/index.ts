// The public API. Whatever is exported here is supported in every later release.
export { type ConnectReason, VaultError, type VaultErrorCode } from "./errors.ts";
export type { Provider } from "./providers/provider.ts";
export { createVault, type Vault, type VaultContext, type VaultOptions } from "./slack/vault.ts";
export type { AccessToken, Connection } from "./vault/connection.ts";
export type { FetchInit } from "./vault/fetch.ts";
