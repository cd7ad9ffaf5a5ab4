-- Allows release 1.1.0 and later.

ALTER TABLE "vault_ticket" ADD COLUMN "dueAt" DOUBLE PRECISION;
CREATE INDEX "vault_ticket_dueAt_idx" ON "vault_ticket" ("dueAt");

ALTER TABLE "vault_audit_event" ADD COLUMN "call" TEXT;
