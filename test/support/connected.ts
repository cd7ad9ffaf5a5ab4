import { startAppWorld, type WorldOptions } from "./world.ts";

export const ECHO = "/services/data/v66.0/echo";
export const ADA = { tenantId: "T1", userId: "UADA", provider: "salesforce" };

/** A running app in which Ada has connected, with her connection as a job would use it. */
export async function startConnected(options: WorldOptions = {}) {
  const w = await startAppWorld(options);
  await w.connect(w.ada, "ada");
  const connection = w.app.vault.connection(ADA);
  return {
    ...w,
    connection,
    /** The account that Salesforce sees behind a call. */
    whoAmI: async (through = connection) => ((await (await through.fetch(ECHO)).json()) as { account: string }).account,
    /** The refresh token of each refresh request, in order. */
    refreshTokensSent: () =>
      w.sf.requests.flatMap(
        ({ endpoint, body }) => (endpoint === "token" && new URLSearchParams(body).get("refresh_token")) || [],
      ),
  };
}
