import debug from "debug";

/** With `DEBUG=*`, these print the client secret and every token. */
const TALKATIVE = ["simple-oauth2:client", "simple-oauth2:request-options", "simple-oauth2:access-token"];

/** Call it before each use of simple-oauth2, which asks for the same range of `debug` and so shares this copy. */
export function silenceDebug(): void {
  if (TALKATIVE.some((name) => debug.enabled(name))) debug.enable(`${debug.disable()},-simple-oauth2:*`);
}
