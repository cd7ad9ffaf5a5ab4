// Reading what people type after a command.
import { VaultError } from "../../../errors.ts";
import { TEAM } from "../../../owner.ts";
import type { Provider } from "../../../providers/provider.ts";

/** Splits at spaces, keeping `<@U1|Ada Lindqvist>` whole, and drops the quotes that keyboards and pasting add. */
export function wordsOf(text: string): string[] {
  const bare = text.normalize("NFKC").replace(/[\p{Cf}"'`*‘’“”]/gu, "");
  return bare.match(/<[^<>]*>|\S+/g) ?? [];
}

/** The provider that a word names. With no word, the only one there is. Throws `invalid_argument` with the choices. */
export function chooseProvider(providers: Provider[], word: string | undefined): Provider {
  const typed = word?.toLowerCase();
  const found =
    typed === undefined && providers.length === 1
      ? providers[0]
      : providers.find(({ id, name }) => [id, name.toLowerCase()].includes(typed ?? ""));
  if (found) return found;
  const choices = providers.map(({ id }) => id).join(", ");
  throw new VaultError(
    "invalid_argument",
    choices ? `Name one of these providers: ${choices}.` : "No provider is set up for that.",
  );
}

/** The owner that a word names. A word that names nobody is an error, and never means everyone. */
export function chooseOwner(word: string): string {
  if (word.toLowerCase() === "team") return TEAM;
  const id = /^<@([A-Z0-9]+)(?:\|[^>]*)?>$/.exec(word)?.[1] ?? /^[UW][A-Z0-9]{2,}$/.exec(word)?.[0];
  if (id) return id;
  throw new VaultError(
    "invalid_argument",
    "I could not tell who that is, so nothing was done. Pick the person from Slack's @ list, or give their member ID.",
  );
}

/** Six digits, however they were spaced. */
export function codeIn(text: string): string | undefined {
  return /^\d{6}$/.exec(wordsOf(text).join("").replaceAll("-", ""))?.[0];
}
