/** Block Kit as DOM nodes. */
import { byId, el, link } from "./dom.js";
import { renderText } from "./mrkdwn.js";

/** `nameOf(id)` names a person or a channel; `press(blockId, actionId)` reports a click to the app. */
export function renderBlocks(blocks, { nameOf, press }) {
  const text = (object, className = "") => object && el("div", { className }, renderText(object, nameOf));

  function element(block, item) {
    if (item.type === "mrkdwn" || item.type === "plain_text") return text(item);
    if (item.type !== "button") return el("em", {}, `(${item.type} is not drawn here)`);
    const className = `button ${item.style ?? ""}`;
    const label = renderText(item.text, nameOf);
    const report = () => press(block.block_id, item.action_id);
    if (item.url) return link(item.url, { className, onclick: report }, label);
    const onclick = item.confirm ? () => ask(item.confirm, text(item.confirm.text), report) : report;
    return el("button", { type: "button", className, onclick }, label);
  }

  return blocks.map((block) => {
    const className = `block ${block.type}`;
    switch (block.type) {
      case "header":
        return el("h3", { className }, renderText(block.text, nameOf));
      case "divider":
        return el("hr", { className });
      case "section": {
        const cells = block.fields?.map((field) => text(field));
        const body = el("div", {}, text(block.text), cells && el("div", { className: "fields" }, cells));
        return el("div", { className }, body, block.accessory && element(block, block.accessory));
      }
      case "rich_text": {
        const parts = block.elements.map(({ type, elements }) =>
          el(
            type === "rich_text_preformatted" ? "pre" : "div",
            {},
            elements.map(({ text, style }) => el(style?.bold ? "strong" : style?.code ? "code" : "span", {}, text)),
          ),
        );
        return el("div", { className }, parts);
      }
      case "input":
        return el(
          "div",
          { className },
          el("label", {}, text(block.label), control(block)),
          el("div", { className: "error", role: "alert" }),
          text(block.hint, "hint"),
        );
      default: {
        const elements = (block.elements ?? [block]).map((item) => element(block, item));
        return el("div", { className }, elements);
      }
    }
  });
}

/** The inside of a dialog. Without `submit` it has only the button that closes it. */
export function dialogForm({ id, title, body, close, submit, style = "primary", onClose, onSubmit }) {
  const onsubmit = (event) => {
    event.preventDefault();
    onSubmit(event.target);
  };
  return el(
    "form",
    { onsubmit },
    el("h2", { id }, title),
    el("div", { className: "dialog-body" }, body),
    el(
      "footer",
      {},
      el("button", { type: "button", className: "button", autofocus: !submit, onclick: onClose }, close),
      submit && el("button", { type: "submit", className: `button ${style}` }, submit),
    ),
  );
}

function control({ block_id: name, element }) {
  if (element.options) {
    const options = element.options.map(({ text, value }) =>
      el("option", { value, selected: value === element.initial_option?.value }, text.text),
    );
    return el("select", { name }, options);
  }
  const placeholder = element.placeholder?.text ?? "";
  const value = element.initial_value ?? "";
  return el(element.multiline ? "textarea" : "input", { name, placeholder, value, autocomplete: "off" });
}

function ask(confirm, body, proceed) {
  const dialog = byId("confirm");
  const form = dialogForm({
    id: "confirm-title",
    title: confirm.title?.text ?? "Are you sure?",
    body,
    close: confirm.deny?.text ?? "Cancel",
    submit: confirm.confirm?.text ?? "Yes",
    style: confirm.style,
    onClose: () => dialog.close(),
    onSubmit() {
      dialog.close();
      proceed();
    },
  });
  dialog.replaceChildren(form);
  dialog.showModal();
}
