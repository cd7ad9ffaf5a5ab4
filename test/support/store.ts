import { onTestFinished } from "vitest";
import { openStore } from "../../src/store/store.ts";

/** A row for tests of the store alone. Its record does not open. */
export const ticket = (id: string) => ({
  id,
  tenantId: "T1",
  userId: "U1",
  kind: "link",
  keyId: "k",
  sealed: new Uint8Array(1),
  createdAt: 1,
  dueAt: null,
  expiresAt: 2,
});

/** A store that closes when the test ends. */
export async function storeAt(...where: Parameters<typeof openStore>) {
  const store = await openStore(...where);
  onTestFinished(() => store.close());
  return store;
}
