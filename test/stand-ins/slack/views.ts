import { randomUUID } from "node:crypto";
import { problemsIn, type ViewSource, viewSchema } from "./block-kit.ts";
import { Refusal, type State } from "./state.ts";
import { contentOf, type View } from "./surfaces.ts";
import type { Installation, Member, Workspace } from "./world.ts";

interface Viewer {
  member: Member;
  workspace: Workspace;
}

const TRIGGER_LIFETIME_MS = 3000;
const MAX_STACKED_MODALS = 3;

/** Triggers, modals and Home tabs. */
export class Views {
  readonly #state: State;
  readonly #triggers = new Map<string, Viewer & { expiresAtMs: number; used: boolean }>();
  readonly #viewers = new Map<string, Viewer>();

  constructor(state: State) {
    this.#state = state;
  }

  issueTrigger(member: Member, workspace: Workspace): string {
    const now = this.#state.now();
    for (const [id, { expiresAtMs }] of this.#triggers) {
      if (expiresAtMs > now) break;
      this.#triggers.delete(id);
    }
    const id = `trigger.${randomUUID()}`;
    this.#triggers.set(id, { member, workspace, expiresAtMs: now + TRIGGER_LIFETIME_MS, used: false });
    return id;
  }

  /** Uses a trigger up, and says whose it was. */
  exchange(triggerId: string, installation: Installation): Viewer {
    const trigger = this.#triggers.get(triggerId);
    if (!triggerId.startsWith("trigger.") || (trigger && !installation.granted.has(trigger.workspace))) {
      throw this.#state.violation("invalid_trigger_id", ["the trigger was not given to this installation"]);
    }
    if (!trigger || trigger.expiresAtMs <= this.#state.now()) {
      throw this.#state.violation("expired_trigger_id", ["a trigger lasts three seconds"]);
    }
    if (trigger.used) throw this.#state.violation("exchanged_trigger_id", ["a trigger works once"]);
    trigger.used = true;
    return trigger;
  }

  open(viewer: Viewer, source: unknown, how: "open" | "push"): View {
    const view = this.#build(source, "modal", viewer);
    const screen = this.#state.screen(viewer.member);
    if (how === "open") screen.modals = [];
    if (screen.modals.length >= MAX_STACKED_MODALS) throw this.#state.violation("push_limit_reached", [view.title]);
    screen.modals.push(view);
    return this.#show(view, viewer);
  }

  update(viewId: string, source: unknown, hash?: unknown): View {
    const viewer = this.#viewers.get(viewId);
    const screen = viewer && this.#state.screen(viewer.member);
    const current = screen && [...screen.modals, screen.home].find((view) => view?.id === viewId);
    if (!viewer || !screen || !current) throw new Refusal("not_found");
    if (hash !== undefined && hash !== current.hash) throw new Refusal("hash_conflict");
    const view = this.#build(source, current.source.type, viewer, viewId);
    if (current === screen.home) screen.home = view;
    else screen.modals[screen.modals.indexOf(current)] = view;
    return this.#show(view, viewer);
  }

  publish(viewer: Viewer, source: unknown, hash?: unknown): View {
    const screen = this.#state.screen(viewer.member);
    if (screen.home) return this.update(screen.home.id, source, hash);
    screen.home = this.#build(source, "home", viewer);
    return this.#show(screen.home, viewer);
  }

  /** Closes one modal, or all of them. */
  close(member: Member, viewId?: string): void {
    const screen = this.#state.screen(member);
    screen.modals = screen.modals.filter(({ id }) => viewId !== undefined && id !== viewId);
    this.#state.changed();
  }

  #build(raw: unknown, type: ViewSource["type"], { workspace }: Viewer, id = this.#state.nextId("V")): View {
    const parsed = viewSchema.safeParse(raw);
    if (!parsed.success) throw this.#state.violation("invalid_arguments", problemsIn(parsed.error));
    const source = parsed.data;
    if (source.type !== type) throw this.#state.violation("invalid_arguments", [`the view's type must be ${type}`]);
    const title = source.type === "modal" ? source.title.text : "";
    const hash = this.#state.nextTs();
    return { kind: "view", id, hash, title, teamId: workspace.id, source, ...contentOf(source.blocks) };
  }

  #show(view: View, viewer: Viewer): View {
    this.#viewers.set(view.id, viewer);
    const { unread } = this.#state.screen(viewer.member);
    (view.source.type === "modal" ? unread.modals : unread.homes).put(view);
    this.#state.changed();
    return view;
  }
}
