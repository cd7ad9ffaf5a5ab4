CREATE TABLE "vault_connection" (
  "id" TEXT NOT NULL PRIMARY KEY,
  "tenantId" TEXT NOT NULL,
  "userId" TEXT NOT NULL,
  "provider" TEXT NOT NULL,
  "state" TEXT NOT NULL,
  "version" INTEGER NOT NULL,
  "keyId" TEXT NOT NULL,
  "sealed" BLOB NOT NULL,
  "accountHash" TEXT NOT NULL,
  "teamId" TEXT NOT NULL,
  "leaseId" TEXT,
  "leaseUntil" REAL NOT NULL DEFAULT 0,
  "inDoubt" BOOLEAN NOT NULL DEFAULT false,
  "failures" INTEGER NOT NULL DEFAULT 0,
  "fault" TEXT,
  "retryAt" REAL NOT NULL DEFAULT 0,
  "pausedUntil" REAL NOT NULL DEFAULT 0,
  "connectedAt" REAL NOT NULL,
  "refreshedAt" REAL NOT NULL,
  "lastUsedAt" REAL NOT NULL,
  "checkAt" REAL NOT NULL,
  "notifyAt" REAL,
  "suspendedAt" REAL
);
CREATE UNIQUE INDEX "vault_connection_tenantId_userId_provider_key" ON "vault_connection" ("tenantId", "userId", "provider");
CREATE INDEX "vault_connection_provider_state_refreshedAt_idx" ON "vault_connection" ("provider", "state", "refreshedAt");
CREATE INDEX "vault_connection_accountHash_idx" ON "vault_connection" ("accountHash");
CREATE INDEX "vault_connection_keyId_id_idx" ON "vault_connection" ("keyId", "id");
CREATE INDEX "vault_connection_lastUsedAt_idx" ON "vault_connection" ("lastUsedAt");
CREATE INDEX "vault_connection_checkAt_idx" ON "vault_connection" ("checkAt");
CREATE INDEX "vault_connection_notifyAt_idx" ON "vault_connection" ("notifyAt");
CREATE INDEX "vault_connection_suspendedAt_idx" ON "vault_connection" ("suspendedAt");

CREATE TABLE "vault_pending_grant" (
  "id" TEXT NOT NULL PRIMARY KEY,
  "tenantId" TEXT NOT NULL,
  "userId" TEXT NOT NULL,
  "provider" TEXT NOT NULL,
  "keyId" TEXT NOT NULL,
  "sealed" BLOB NOT NULL,
  "accountHash" TEXT NOT NULL,
  "attempts" INTEGER NOT NULL DEFAULT 0,
  "expiresAt" REAL NOT NULL
);
CREATE INDEX "vault_pending_grant_tenantId_userId_idx" ON "vault_pending_grant" ("tenantId", "userId");
CREATE INDEX "vault_pending_grant_accountHash_idx" ON "vault_pending_grant" ("accountHash");
CREATE INDEX "vault_pending_grant_keyId_id_idx" ON "vault_pending_grant" ("keyId", "id");
CREATE INDEX "vault_pending_grant_expiresAt_idx" ON "vault_pending_grant" ("expiresAt");

CREATE TABLE "vault_revocation" (
  "id" TEXT NOT NULL PRIMARY KEY,
  "tenantId" TEXT NOT NULL,
  "userId" TEXT NOT NULL,
  "provider" TEXT NOT NULL,
  "keyId" TEXT NOT NULL,
  "sealed" BLOB NOT NULL,
  "attempts" INTEGER NOT NULL DEFAULT 0,
  "dueAt" REAL NOT NULL
);
CREATE INDEX "vault_revocation_keyId_id_idx" ON "vault_revocation" ("keyId", "id");
CREATE INDEX "vault_revocation_provider_dueAt_idx" ON "vault_revocation" ("provider", "dueAt");

CREATE TABLE "vault_ticket" (
  "id" TEXT NOT NULL PRIMARY KEY,
  "tenantId" TEXT NOT NULL,
  "userId" TEXT NOT NULL,
  "kind" TEXT NOT NULL,
  "keyId" TEXT NOT NULL,
  "sealed" BLOB NOT NULL,
  "createdAt" REAL NOT NULL,
  "expiresAt" REAL NOT NULL
);
CREATE INDEX "vault_ticket_tenantId_userId_kind_createdAt_idx" ON "vault_ticket" ("tenantId", "userId", "kind", "createdAt");
CREATE INDEX "vault_ticket_keyId_id_idx" ON "vault_ticket" ("keyId", "id");
CREATE INDEX "vault_ticket_expiresAt_idx" ON "vault_ticket" ("expiresAt");

CREATE TABLE "vault_api_key" (
  "id" TEXT NOT NULL PRIMARY KEY,
  "tenantId" TEXT NOT NULL,
  "userId" TEXT NOT NULL,
  "hash" TEXT NOT NULL,
  "keyId" TEXT NOT NULL,
  "sealed" BLOB NOT NULL,
  "createdAt" REAL NOT NULL,
  "lastUsedAt" REAL,
  "suspendedAt" REAL
);
CREATE UNIQUE INDEX "vault_api_key_hash_key" ON "vault_api_key" ("hash");
CREATE INDEX "vault_api_key_tenantId_userId_idx" ON "vault_api_key" ("tenantId", "userId");
CREATE INDEX "vault_api_key_keyId_id_idx" ON "vault_api_key" ("keyId", "id");

CREATE TABLE "vault_key_check" (
  "keyId" TEXT NOT NULL PRIMARY KEY,
  "sealed" BLOB NOT NULL
);

CREATE TABLE "vault_audit_event" (
  "id" INTEGER NOT NULL PRIMARY KEY AUTOINCREMENT,
  "at" REAL NOT NULL,
  "action" TEXT NOT NULL,
  "tenantId" TEXT NOT NULL,
  "userId" TEXT,
  "provider" TEXT,
  "actor" TEXT,
  "detail" TEXT,
  "count" INTEGER NOT NULL DEFAULT 1
);
CREATE INDEX "vault_audit_event_tenantId_id_idx" ON "vault_audit_event" ("tenantId", "id");
CREATE INDEX "vault_audit_event_tenantId_action_at_idx" ON "vault_audit_event" ("tenantId", "action", "at");
CREATE INDEX "vault_audit_event_at_idx" ON "vault_audit_event" ("at");
