// The built-in lookup command. It uses nothing that another Bolt app could not.
import { type Connection, type Provider, type Vault, type VaultContext, VaultError } from "../../index.ts";
import { readAddress } from "./address.ts";
import { type Answer, card, OPEN_RECORD } from "./card.ts";
import { lookUpHubSpot } from "./hubspot.ts";
import { type Lookup, LookupError } from "./lookup.ts";
import { lookUpPipedrive } from "./pipedrive.ts";
import { lookUpSalesforce } from "./salesforce.ts";
import { lookUpZoho } from "./zoho.ts";

const LOOKUPS = new Map<string, Lookup>([
  ["salesforce", lookUpSalesforce],
  ["hubspot", lookUpHubSpot],
  ["zoho", lookUpZoho],
  ["pipedrive", lookUpPipedrive],
]);

export function isCrm(kind: string): boolean {
  return LOOKUPS.has(kind);
}

/** Adds the command, for the CRMs that people can connect. */
export function registerLookup(
  app: Parameters<Vault["attach"]>[0],
  vault: Vault,
  { lookupCommand: name, vaultCommand }: { lookupCommand: string; vaultCommand: string },
  crms: Provider[],
): void {
  app.action(OPEN_RECORD, async ({ ack }) => ack());
  app.command<VaultContext<string, never, undefined>>(
    name,
    async ({ command, ack, next }) => {
      // Before the vault's middleware, so that nobody connects an account only to be told of a typo.
      if (readAddress(command.text ?? "")) await next();
      else {
        await ack({
          response_type: "ephemeral",
          text: `Give me one e-mail address to look up: \`${name} bob@example.com\``,
        });
      }
    },
    vault.requireAny(...crms.map(({ id }) => id)),
    async ({ command, ack, context }) => {
      await ack();
      const address = readAddress(command.text) ?? "";
      const connected = crms.flatMap((crm) => {
        const connection = context.connections[crm.id];
        return connection ? [ask(crm, connection, address, vaultCommand)] : [];
      });
      const answers = await Promise.all(connected);
      // With no answer at all, the vault's own handling is better: it offers Reconnect, and then runs this again.
      const faults = answers.flatMap(({ fault }) => fault ?? []);
      if (faults.length === answers.length) throw faults.find(({ code }) => code === "needs_connection") ?? faults[0];
      for (const { cause } of answers) if (cause) context.vault.logFailure(cause);
      await context.vault.reply(card(address, answers, context.vault.requestId));
    },
  );
}

async function ask(
  { id, kind, name: service }: Provider,
  connection: Connection,
  address: string,
  vaultCommand: string,
): Promise<Answer & { fault?: VaultError; cause?: string }> {
  try {
    return { service, findings: (await LOOKUPS.get(kind)?.(connection, address)) ?? { matches: [] } };
  } catch (error) {
    if (error instanceof VaultError) {
      const reconnect = `${service} was not searched: its connection has ended. To reconnect, type ${vaultCommand} connect ${id}`;
      return { service, problem: error.code === "needs_connection" ? reconnect : error.message, fault: error };
    }
    if (error instanceof LookupError) return { service, problem: error.message, cause: `${id}: ${error.code}` };
    throw error;
  }
}
