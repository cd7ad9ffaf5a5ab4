import { escapeHtml, type Reply } from "../oauth/http.ts";
import { personOf } from "../oauth/people.ts";

export const PEOPLE = new Map([
  ["ada", "Account executive, East"],
  ["bob", "Account executive, West"],
]);

const SCOPE_WORDS = new Map([
  ["api", "Read the records that you can see"],
  ["refresh_token", "Stay connected while you are away"],
  ["offline_access", "Stay connected while you are away"],
  ["id", "See your name and e-mail address"],
  ["openid", "See your name and e-mail address"],
]);

const STYLE = `
:root { color-scheme: light dark; --page: #eef3f8; --card: #fff; --ink: #14212e; --soft: #526273; --line: #d3dde7;
  --accent: #0b62c4 }
@media (prefers-color-scheme: dark) {
  :root { --page: #0e151d; --card: #18222d; --ink: #e9eff5; --soft: #9eaebe; --line: #314152; --accent: #6db3ff }
}
* { box-sizing: border-box }
body { margin: 0; min-height: 100vh; display: grid; place-items: center; padding: 1rem; background: var(--page);
  color: var(--ink); font: 1rem/1.5 system-ui, sans-serif }
main { width: min(100%, 27rem); padding: 2rem; background: var(--card); border: 1px solid var(--line);
  border-radius: 1rem; box-shadow: 0 .5rem 2rem #0002 }
header { display: flex; justify-content: space-between; align-items: center; color: var(--accent); font-weight: 700 }
header small { padding: .1rem .6rem; border: 1px solid var(--line); border-radius: 1rem; color: var(--soft) }
h1 { margin: 1.25rem 0 .5rem; font-size: 1.35rem; line-height: 1.25 }
ul { margin: 0 0 1.25rem; padding-left: 1.25rem }
p, li, small { color: var(--soft) }
button { width: 100%; margin-top: .6rem; padding: .75rem 1rem; border: 1px solid var(--line); border-radius: .7rem;
  background: none; color: inherit; font: inherit; cursor: pointer }
button:hover, button:focus-visible { border-color: var(--accent); outline: 2px solid var(--accent) }
.person { display: grid; grid-template-columns: 2.6rem 1fr; column-gap: .8rem; text-align: left; font-weight: 600 }
.person::before { content: attr(data-initial); grid-row: span 2; display: grid; place-items: center; height: 2.6rem;
  border-radius: 50%; background: var(--accent); color: var(--card) }
.person::after { content: attr(data-role); color: var(--soft); font-size: .875rem; font-weight: 400 }
footer { margin-top: 1.5rem; color: var(--soft); font-size: .8rem }`;

export function page(title: string, content: string): string {
  return `<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<title>${escapeHtml(title)} · Acme CRM</title><link rel="icon" href="data:,"><style>${STYLE}</style></head>
<body><main><header>Acme CRM <small>Stand-in</small></header><h1>${escapeHtml(title)}</h1>${content}
<footer>This page stands in for Salesforce and runs on your machine. Its people and records are fictional.</footer>
</main></body></html>`;
}

export const html = (status: number, body: string): Reply => ({
  status,
  headers: { "content-type": "text/html; charset=utf-8", "cache-control": "no-store" },
  body,
});

/** Signing in and consenting are one press: a button for each person, and Deny. */
export function consentPage(action: string, scopes: readonly string[]): string {
  const wishes = new Set(scopes.map((scope) => SCOPE_WORDS.get(scope) ?? scope));
  const buttons = [...PEOPLE].map(([account, role]) => {
    const { name } = personOf(account);
    const looks = `class="person" data-initial="${name[0]}" data-role="${role}"`;
    return `<button type="submit" name="account" value="${account}" ${looks}>Allow as ${name}</button>`;
  });
  return page(
    "Allow bolt-vault to use your account?",
    `<p>It asks to:</p><ul>${[...wishes].map((wish) => `<li>${escapeHtml(wish)}</li>`).join("")}</ul>
<form method="post" action="${escapeHtml(action)}">${buttons.join("")}
<button type="submit" name="deny" value="1">Deny</button></form>`,
  );
}

export function recordPage(): string {
  return page("A record in the CRM", "<p>In Salesforce, this link opens the record. The stand-in has only an API.</p>");
}
