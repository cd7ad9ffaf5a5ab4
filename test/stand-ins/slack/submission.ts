/** The two ends of submitting a modal: what Slack's client checks before, and what it does with the ack. */
import type { Ack } from "./courier.ts";
import { isRecord } from "./http.ts";
import { Refusal, type State } from "./state.ts";
import type { View } from "./surfaces.ts";
import type { Views } from "./views.ts";
import type { Member } from "./world.ts";

export interface Submitted extends Ack {
  responseAction: string | undefined;
  /** By block ID. The modal stays open when there are any. */
  errors: Record<string, string>;
  /** The modal now on top, if one is open. */
  view: View | undefined;
}

/** The errors that Slack shows without asking the app. */
export function clientErrors(modal: View, values: Record<string, string>): Record<string, string> {
  const inputs = modal.blocks.filter((block) => block.type === "input");
  const unknown = Object.keys(values).find((id) => !inputs.some((block) => block.block_id === id));
  if (unknown) throw new Error(`The modal has no input "${unknown}", only: ${inputs.map((block) => block.block_id)}`);
  const errors: Record<string, string> = {};
  for (const { block_id = "", element, optional } of inputs) {
    const value = values[block_id];
    const prefilled = value === undefined && Object.keys(element).some((key) => key.startsWith("initial_"));
    if (!value && !optional && !prefilled) errors[block_id] = "Please complete this required field.";
    if (!value || element.type !== "plain_text_input") continue;
    const { min_length = 0, max_length = 3000 } = element;
    if (value.length < min_length) errors[block_id] = `Please enter at least ${min_length} characters.`;
    if (value.length > max_length) errors[block_id] = `Please enter no more than ${max_length} characters.`;
  }
  return errors;
}

export function applyAck(state: State, views: Views, member: Member, modal: View, ack: Ack): Submitted {
  const body = isRecord(ack.body) ? ack.body : {};
  const responseAction = typeof body.response_action === "string" ? body.response_action : undefined;
  const errors: Record<string, string> = {};
  try {
    if (ack.status !== 200) throw new Refusal("no_ack");
    if (ack.body === "") views.close(member, modal.id);
    else if (responseAction === "clear") views.close(member);
    else if (responseAction === "update") views.update(modal.id, body.view);
    else if (responseAction === "push") {
      views.open({ member, workspace: state.world.workspace(modal.teamId) }, body.view, "push");
    } else if (responseAction === "errors" && isRecord(body.errors)) {
      for (const [id, error] of Object.entries(body.errors)) {
        const isInput = modal.blocks.some((block) => block.type === "input" && block.block_id === id);
        if (!isInput || typeof error !== "string") throw state.violation("invalid_ack", [`no input "${id}" to blame`]);
        errors[id] = error;
      }
    } else throw state.violation("invalid_ack", ["a submission's ack is empty or has a response_action"]);
  } catch (error) {
    // Slack leaves the modal as it was.
    if (!(error instanceof Refusal)) throw error;
  }
  return { ...ack, responseAction, errors, view: state.screen(member).modals.at(-1) };
}
