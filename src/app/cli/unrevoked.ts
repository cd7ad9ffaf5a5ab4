import type { VaultEvent } from "../../core/audit/hook.ts";
import type { Core } from "../../core/core.ts";
import { providerName } from "../../core/registry/providers.ts";
import { counted } from "../../platforms/slack/views/blocks.ts";

/** Counts the grants that a command forgot and that may live on, which "nothing is pending" would hide. */
export function watchUnrevoked(): { note(event: VaultEvent): void; warn(core: Core): void } {
  const counts = new Map<string, number>();
  return {
    note({ action, detail, provider }) {
      if (action !== "revocation_skipped" || detail === "shared" || !provider) return;
      counts.set(provider, (counts.get(provider) ?? 0) + 1);
    },
    warn(core) {
      for (const [provider, count] of counts) {
        const name = providerName(core, provider);
        process.stderr.write(
          `${name} could not be made to revoke ${counted(count, "grant")}, or did not confirm it. The tokens are deleted here. Remove the app's access at ${name} too.\n`,
        );
      }
    },
  };
}
