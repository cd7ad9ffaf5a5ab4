// The parameters and headers by which some servers let a GET stand for a write.

/** Servers read a dot or a space in a name as an underscore, and an underscore in a header's as a hyphen. */
export function namesAnotherMethod(name: string): boolean {
  return /^[\s._$]+(http)?method\b|^x[-_](http[-_]method|method[-_]override$)/i.test(name);
}

export function queryNamesAnotherMethod(target: string): boolean {
  const query = target.includes("?") ? new URL(target.slice(target.indexOf("?")), "http://localhost").search : "";
  // Only the names matter, and decoding the values is slow. Some servers take a semicolon for a separator.
  const names = new URLSearchParams(query.replace(/=[^&;]*/g, "").replaceAll(";", "&"));
  return [...names.keys()].some(namesAnotherMethod);
}
