import { neverSent } from "../../../net/reply.ts";

export interface Finding {
  check: string;
  /** `fail` is for what is known to be wrong, and `warn` for what may be, or could not be told. */
  status: "ok" | "warn" | "fail";
  /** What was found, and if need be how to mend it. */
  message: string;
}

export function findingsOf(check: string): (status: Finding["status"], message: string) => Finding {
  return (status, message) => ({ check, status, message });
}

/** For a request that got no usable reply. A wrong name, port, certificate or proxy will not pass; an outage may. */
export function statusOfSilence(code: string): Finding["status"] {
  return neverSent(code) || /^(EPROTO|ERR_SSL_|ERR_TLS_|http_(3\d\d|404|405)$)/.test(code) ? "fail" : "warn";
}
