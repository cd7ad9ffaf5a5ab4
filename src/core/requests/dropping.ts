// Dropping a request, which its sender is always told of.

import { type Owner, TEAM } from "../../owner.ts";
import type { Core } from "../core.ts";
import type { Storage } from "../records/sealing.ts";
import type { Stored } from "../records/state-machine.ts";
import { type Request, requests } from "./request-rules.ts";

/** For each person: so many requests may wait in place, and so many others to be run again. */
const MAX_WAITING = 5;

/** Says "ask again", if the event that was just applied dropped the request. */
export function tellIfDropped(core: Core, { owner, content, before }: Stored<Request>): void {
  const { state, why = "interrupted", teamId, conversation } = content;
  if (state !== "dropped" || !before || before.state === "dropped") return;
  core.log.info({ ...owner, why }, "a request was dropped");
  if (owner.userId === TEAM) return;
  void core.work.attempt("telling of a dropped request", () =>
    core.platform(owner).notify({ ...owner, teamId }, { type: "dropped", why }, conversation),
  );
}

/** Before the request `id` waits: it replaces an identical one, and perhaps the oldest. Call it in the person's turn. */
export async function makeRoom(
  db: Storage,
  person: Owner,
  id: string,
  subject: string,
  wantsToHold: boolean,
): Promise<{ mayHold: boolean; order: number; displaced: Stored<Request>[] }> {
  const others: Stored<Request>[] = [];
  for (const row of await requests.list(db, person)) {
    if (row.id === id || row.content.state !== "waiting") continue;
    const isSame = row.content.subject === subject;
    const replaced = await requests.apply(
      db,
      isSame ? row : undefined,
      { type: "replaced" },
      { signal: row.content.isHeld },
    );
    if (!replaced?.before) others.push(row);
  }
  others.sort((a, b) => a.content.order - b.content.order);
  const unheld = others.filter(({ content }) => !content.isHeld);
  const mayHold = wantsToHold && others.length - unheld.length < MAX_WAITING;
  const displaced: Stored<Request>[] = [];
  for (const row of unheld.slice(0, mayHold ? -MAX_WAITING : 1 - MAX_WAITING)) {
    const dropped = await requests.apply(db, row, { type: "dropped", why: "too_many" }, { ifUnchanged: true });
    if (dropped) displaced.push(dropped);
  }
  return { mayHold, order: (others.at(-1)?.content.order ?? 0) + 1, displaced };
}
