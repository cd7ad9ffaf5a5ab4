import { createHash } from "node:crypto";
import { PRIVATE, type ResponseWriter } from "../exchange.ts";

/** Markup that `html` made. Anything else that is put into a page is escaped. */
class Html {
  readonly markup: string;

  constructor(markup: string) {
    this.markup = markup;
  }
}

export function html(parts: TemplateStringsArray, ...values: (string | Html | false | undefined)[]): Html {
  const text = (value: string | Html | false | undefined): string =>
    value instanceof Html ? value.markup : (value || "").replace(/[&<>"']/g, (char) => `&#${char.charCodeAt(0)};`);
  return new Html(parts.map((part, index) => part + text(values[index])).join(""));
}

export interface Page {
  status: number;
  tone: "good" | "wait" | "bad";
  title: string;
  body: Html;
  /** The page asks the server until it stops answering 204, then reloads. */
  polls?: boolean;
}

const STYLE = `
:root{color-scheme:light dark;--page:#f4f5f7;--card:#fff;--text:#1b1f27;--soft:#555e6d;--line:#d9dde4;--accent:#3346c8;
--good:#14713d;--bad:#b3261e;--note:#fff5dc;--note-line:#a86b00}
@media(prefers-color-scheme:dark){:root{--page:#111318;--card:#1c1f27;--text:#eceef3;--soft:#a9b1bf;--line:#363b47;
--accent:#a3b0ff;--good:#62d394;--bad:#ff9a90;--note:#33290f;--note-line:#e3ae3c}}
*{box-sizing:border-box}
body{margin:0;min-height:100vh;display:grid;place-items:center;padding:1rem;background:var(--page);color:var(--text);
font:1rem/1.5 system-ui,sans-serif;overflow-wrap:anywhere}
main{width:100%;max-width:30rem;padding:clamp(1.25rem,5vw,2rem);background:var(--card);border:1px solid var(--line);
border-radius:1rem}
main::before{display:grid;place-items:center;width:2.5rem;height:2.5rem;border:2px solid;border-radius:50%;font-weight:700}
.good::before{content:"\\2713"/"";color:var(--good)}.bad::before{content:"!"/"";color:var(--bad)}
.wait::before{content:"\\2192"/"";color:var(--accent)}main>:last-child{margin-bottom:0}
h1{margin:.75rem 0 .5rem;font-size:1.4rem;line-height:1.25}p{margin:.75rem 0}a{color:var(--accent)}
#code{padding:.5rem;border:1px solid var(--line);border-radius:.75rem;text-align:center;user-select:all;
font:700 clamp(2rem,11vw,2.75rem)/1.3 ui-monospace,monospace;letter-spacing:.2em;text-indent:.2em}
dl{display:grid;grid-template-columns:fit-content(35%) 1fr;gap:.35rem 1rem;margin:1rem 0}dt,.soft{color:var(--soft)}
dd{margin:0;font-weight:600;unicode-bidi:isolate}.soft{font-size:.9rem}code{font-family:ui-monospace,monospace;white-space:nowrap}
.warning{padding:.75rem 1rem;background:var(--note);border-left:4px solid var(--note-line);border-radius:.25rem}
button,.button{display:inline-block;min-height:2.75rem;padding:.6rem 1.1rem;border:1px solid;border-radius:.6rem;
background:none;font:inherit;font-weight:600;text-decoration:none;cursor:pointer}button{color:var(--bad)}
label{display:block;margin-top:.75rem;font-weight:600}.problem{color:var(--bad);font-weight:600}
label+input{width:100%;min-height:2.75rem;margin-top:.25rem;padding:.5rem .75rem;border:1px solid var(--soft);border-radius:.6rem;
background:none;color:inherit;font:inherit}.primary{border-color:var(--accent);background:var(--accent);color:var(--card)}
#copy{width:100%}[hidden]{display:none}
@media(max-width:26rem){dl{display:block}dd{margin-bottom:.4rem}}
:focus-visible{outline:3px solid var(--accent);outline-offset:2px}`;

/** Without the clipboard, as in some apps' own browsers, the older way copies the selected code. */
const SCRIPT = `const copy=document.getElementById("copy"),code=document.getElementById("code");
if(copy){copy.hidden=false;copy.onclick=async()=>{let done=true;
try{await navigator.clipboard.writeText(code.textContent)}
catch{getSelection().selectAllChildren(code);done=document.execCommand("copy")}
copy.textContent=done?"Copied":"Selected: copy it now"}}
(async function poll(){
const reply=await fetch(location.href+"&poll").catch(()=>{});
if(reply?.status===200)location.reload();else setTimeout(poll,1500)})()`;

const hashOf = (source: string): string => `'sha256-${createHash("sha256").update(source).digest("base64")}'`;
const POLICY = [
  "default-src 'none'",
  `style-src ${hashOf(STYLE)}`,
  `script-src ${hashOf(SCRIPT)}`,
  "connect-src 'self'",
  "form-action 'self'",
  "base-uri 'none'",
  "frame-ancestors 'none'",
].join("; ");

export function sendPage(res: ResponseWriter, { status, tone, title, body, polls }: Page): void {
  const page = html`<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta name="robots" content="noindex">
<title>${title}</title>
<style>${new Html(STYLE)}</style>
</head>
<body>
<main class="${tone}">
<h1>${title}</h1>
${body}
</main>
${polls && html`<script>${new Html(SCRIPT)}</script>`}
</body>
</html>`;
  const headers = { ...PRIVATE, "content-type": "text/html; charset=utf-8", "content-security-policy": POLICY };
  res.send(status, headers, page.markup);
}

/** A page that says what happened, and what to do next. */
export function notice(status: number, title: string, happened: string, next: string | Html): Page {
  return { status, tone: status < 400 ? "good" : "bad", title, body: html`<p>${happened}</p>\n<p>${next}</p>` };
}
