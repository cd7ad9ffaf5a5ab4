import { dialogForm, renderBlocks } from "./blocks.js";
import { byId, el, redraw } from "./dom.js";

const CONVERSATIONS = {
  chat: {
    type: "command",
    label: "Command",
    placeholder: "Type /user bob@example.com",
    welcome: "Type a command, or press one below. Or open the agent thread.",
    suggestions: [
      "/user bob@example.com",
      "/user grace@example.com",
      "/user vip@example.com",
      "/vault status",
      "/vault admin",
      "/vault help",
    ],
  },
  agent: {
    type: "ask",
    label: "Message",
    placeholder: "Ask the agent",
    welcome: "If you are connected already, revoke the grant to see a prompt in mid-turn.",
    suggestions: ["Who is bob@example.com? Log that I called him.", "Log a call with grace@example.com"],
  },
};

const CHANNELS = { CT1SALES: "sales", CT1GENERAL: "general" };
const TABS = ["chat", "agent", "home"];

let snapshot;
// Kept across a reload, and for the tab that Back to Slack opens.
let { personId = "UADA", tab = "chat" } = JSON.parse(localStorage.getItem("view") ?? "{}");
/** The last message that each person has had before their eyes. */
const lastRead = {};
let lastFocused;

async function act(action) {
  const response = await fetch("/act", { method: "POST", body: JSON.stringify({ person: personId, ...action }) });
  return response.json();
}

function show(change) {
  ({ personId = personId, tab = tab } = change);
  localStorage.setItem("view", JSON.stringify({ personId, tab }));
  if (tab === "home") act({ type: "open_home" });
  render();
  scrollToLatest();
}

/** To the end, unless that would hide how the last message begins. */
function scrollToLatest() {
  const timeline = byId("timeline");
  timeline.scrollTop = timeline.lastChild?.offsetTop ?? 0;
}

/** A redraw or a dialog may take away what had the focus, which then goes to its like, or else to its view. */
function keepFocus() {
  if (!lastFocused || document.querySelector("dialog[open]")) return;
  if (document.activeElement !== document.body && !document.activeElement.closest("dialog")) return;
  const view = byId(tab === "home" ? "home" : "timeline");
  const like =
    tab === "home" &&
    [...view.querySelectorAll("button")].find(({ textContent }) => textContent === lastFocused.textContent);
  (lastFocused.isConnected ? lastFocused : like || view).focus({ preventScroll: true });
}

function blocksOf(surface) {
  const fallback = [{ type: "section", text: { type: "mrkdwn", text: surface.text } }];
  return renderBlocks(surface.blocks.length > 0 ? surface.blocks : fallback, {
    nameOf: (id) => snapshot.people.find((person) => person.id === id)?.name ?? CHANNELS[id] ?? id,
    press: (blockId, actionId) => act({ type: "click", surface: surface.ts ?? surface.id, blockId, actionId }),
  });
}

const avatar = (id, letters) => el("span", { className: `avatar ${id}`, ariaHidden: "true" }, letters);
const facts = (pairs) =>
  Object.entries(pairs).map(([term, value]) => el("div", {}, el("dt", {}, term), el("dd", {}, String(value))));

function renderPeople() {
  const buttons = snapshot.people.map(({ id, name, role }) => {
    const label = el("span", {}, name, el("small", {}, role));
    const onclick = () => show({ personId: id });
    return el("button", { type: "button", value: id, onclick }, avatar(id, name[0]), label);
  });
  redraw(byId("people"), "once", () => buttons);
  for (const button of byId("people").children) button.ariaPressed = String(button.value === personId);
}

function renderEntry(entry, person) {
  if (entry.kind === "notice") return el("p", { className: "notice" }, entry.text);
  if (entry.kind === "typed") {
    const text = el(entry.threadTs ? "p" : "code", {}, entry.text);
    const body = el("div", {}, el("header", {}, el("b", {}, person.name)), text);
    return [avatar(person.id, person.name[0]), body];
  }
  const audience = !entry.threadTs && (entry.via === "dm" ? "Direct message" : entry.private && "Only visible to you");
  const badge = el("span", { className: "badge" }, "APP");
  const header = el("header", {}, el("b", {}, "bolt-vault"), badge, audience && el("small", {}, audience));
  return [avatar("bot", "bv"), el("div", {}, header, blocksOf(entry))];
}

function renderTimeline(person, conversation) {
  const timeline = byId("timeline");
  const welcome = { kind: "notice", text: `You are ${person.name}. ${conversation.welcome}` };
  const entries = [welcome, ...person.timeline.filter(({ threadTs }) => Boolean(threadTs) === (tab === "agent"))];
  const heightBefore = timeline.scrollHeight;
  while (timeline.children.length > entries.length) timeline.lastChild.remove();
  for (const [index, entry] of entries.entries()) {
    const article = timeline.children[index] ?? timeline.appendChild(el("article"));
    redraw(article, entry, () => renderEntry(entry, person));
  }
  if (timeline.scrollHeight !== heightBefore) scrollToLatest();
}

function renderComposer({ type, label, placeholder, suggestions }) {
  Object.assign(byId("composer").elements.line, { ariaLabel: label, placeholder });
  redraw(byId("suggestions"), suggestions, () =>
    suggestions.map((line) => el("button", { type: "button", onclick: () => act({ type, line }) }, line)),
  );
}

/** Buttons on the Home tab are answered by direct message, which would go unnoticed from there. */
function renderUnread({ id, timeline }) {
  const latest = timeline.findLast((entry) => entry.via && !entry.threadTs)?.ts;
  if (tab === "chat") lastRead[id] = latest;
  byId("unread").hidden = lastRead[id] === latest;
}

function renderModal({ modal }) {
  const dialog = byId("modal");
  redraw(dialog, modal, () => modal && modalForm(modal));
  if (!modal) dialog.close();
  else if (!dialog.open) dialog.showModal();
}

function modalForm(modal) {
  return dialogForm({
    id: "modal-title",
    title: modal.title,
    body: blocksOf(modal),
    close: modal.source.close?.text ?? "Cancel",
    submit: modal.source.submit?.text,
    onClose: () => act({ type: "dismiss" }),
    async onSubmit(form) {
      const { errors } = await act({ type: "submit", values: Object.fromEntries(new FormData(form)) });
      for (const block of form.querySelectorAll(".block.input")) {
        const control = block.querySelector("[name]");
        control.ariaInvalid = String(control.name in errors);
        block.querySelector(".error").textContent = errors[control.name] ?? "";
      }
    },
  });
}

function renderRow({ name, row }) {
  if (!row) return el("p", {}, `No row for ${name} yet. Connect, and it appears here.`);
  const { sealed, ...columns } = row;
  return [
    el("p", {}, `From the row for ${name}. The tokens are inside the sealed bytes; the key is not in the database.`),
    el("dl", { className: "columns" }, facts({ ...columns, sealed: `${sealed.length / 2} bytes` })),
    el("pre", { id: "sealed", tabIndex: 0 }, sealed.replace(/.{4}/g, "$& ")),
  ];
}

function render() {
  if (!snapshot) return;
  const person = snapshot.people.find(({ id }) => id === personId);
  for (const name of TABS) byId(`show-${name}`).ariaPressed = String(name === tab);
  byId("chat").hidden = tab === "home";
  byId("home").hidden = tab !== "home";
  byId("scripted").hidden = tab !== "agent";
  byId("view-title").textContent = byId(`show-${tab}`).textContent;
  renderPeople();
  const conversation = CONVERSATIONS[tab] ?? CONVERSATIONS.chat;
  renderComposer(conversation);
  renderTimeline(person, conversation);
  renderUnread(person);
  renderModal(person);
  redraw(byId("home"), person.home, () => (person.home ? blocksOf(person.home) : "Waiting for the app…"));
  redraw(byId("row"), [person.id, person.row], () => renderRow(person));
  const { exchanges, refreshes, revocations, tasks } = snapshot.counts;
  redraw(byId("counts"), snapshot.counts, () =>
    facts({ Consents: exchanges, Refreshes: refreshes, Revocations: revocations, "Tasks written": tasks }),
  );
  for (const id of ["expire", "revoke", "job"]) byId(id).disabled = !person.row;
  keepFocus();
}

byId("composer").onsubmit = (event) => {
  event.preventDefault();
  const line = event.target.elements.line.value.trim();
  if (line) act({ type: CONVERSATIONS[tab].type, line });
  event.target.reset();
};
byId("modal").oncancel = (event) => {
  event.preventDefault();
  act({ type: "dismiss" });
};
for (const name of TABS) byId(`show-${name}`).onclick = () => show({ tab: name });
byId("unread").onclick = () => show({ tab: "chat" });
document.querySelector("main").addEventListener("focusin", ({ target }) => {
  lastFocused = target.closest("#timeline, #home") ? target : undefined;
});
byId("confirm").onclose = keepFocus;
byId("job").onclick = () => {
  act({ type: "run_job" });
  show({ tab: "chat" });
  scrollTo(0, 0);
};
byId("expire").onclick = () => act({ type: "expire_token", inThread: tab === "agent" });
byId("revoke").onclick = () => act({ type: "revoke_grant", inThread: tab === "agent" });

show({});
const events = new EventSource("/events");
events.onmessage = ({ data }) => {
  snapshot = JSON.parse(data);
  byId("offline").hidden = true;
  render();
};
events.onerror = () => {
  byId("offline").hidden = false;
};
