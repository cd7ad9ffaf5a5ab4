// A serverless host may freeze the process as soon as it has a response, and never wake it.
import type { Core } from "./core.ts";

/** Set by AWS Lambda (and so by Netlify), Vercel, and Google's Cloud Run functions. */
const SERVERLESS = ["AWS_LAMBDA_FUNCTION_NAME", "VERCEL", "FUNCTION_TARGET"];

export function isServerless(): boolean {
  // biome-ignore lint/style/noProcessEnv: it is how a host says what it is.
  return SERVERLESS.some((name) => process.env[name]);
}

/**
 * Runs `job`. `settled` resolves once it has ended, with all that it left running and its part of the audit trail,
 * and never rejects. It does not wait for the work of other requests, which on a busy server never ends.
 */
export function settling<T>(
  core: Core,
  job: () => Promise<T>,
  counts: "all" | "due" = "all",
): { result: Promise<T>; settled: Promise<void> } {
  const { result, idle } = core.work.follow(job);
  return { result, settled: idle.then(() => core.audit.flush(counts)) };
}

/** The result of `job`, once nothing of it is left running. */
export async function whenSettled<T>(core: Core, job: () => Promise<T>, counts?: "all" | "due"): Promise<T> {
  const { result, settled } = settling(core, job, counts);
  await settled;
  return result;
}
