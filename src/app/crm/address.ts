const ADDRESS = /^[\p{L}\p{N}.!#$%&'*+/=?^_`{|}~-]{1,64}@(?:[\p{L}\p{N}-]{1,63}\.)+[\p{L}\p{N}-]{2,63}$/u;
const ENTITIES: Record<string, string> = { "&amp;": "&", "&lt;": "<", "&gt;": ">" };

/** The one e-mail address in a command's text, in lower case, however Slack and the keyboard dressed it. */
export function readAddress(text: string): string | undefined {
  if (text.length > 1000) return undefined;
  let address = text
    .normalize("NFKC")
    .replace(/\p{Cf}/gu, "")
    // The target, not the label: the label can say anything.
    .replace(/<mailto:([^|>]*)(?:\|[^>]*)?>/gi, "$1")
    .replace(/&(?:amp|lt|gt);/g, (entity) => ENTITIES[entity] ?? entity)
    .replace(/[‘’‚ʼ]/g, "'")
    .replace(/[“”„«»]/g, '"')
    .toLowerCase();
  for (let before = ""; address !== before; ) {
    before = address;
    address = address
      .trim()
      .replace(/^(["'`*_])(.*)\1$/, "$2")
      .replace(/^<(.*)>$/, "$1")
      .replace(/^mailto:|[.,;]$/, "");
  }
  return address.length <= 254 && ADDRESS.test(address) ? address : undefined;
}
