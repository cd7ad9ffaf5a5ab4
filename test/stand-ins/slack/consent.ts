/** What installing and signing in share: the page where a person is picked, and the code that it hands out. */
import { isLoopback, plain, type Reply } from "./http.ts";
import { Refusal, randomHex, type State } from "./state.ts";

export interface Choices {
  /** The name of the form field. */
  name: string;
  legend: string;
  options: { id: string; name: string }[];
  /** The first option is selected when this is not among them. */
  selected?: string | null;
}

const CODE_LIFETIME_MS = 10 * 60_000;

export class Consent<Grant> {
  readonly #state: State;
  readonly #codes = new Map<string, { grant: Grant; redirectUri: string | null; expiresAtMs: number }>();

  constructor(state: State) {
    this.#state = state;
  }

  /** Shows the page on a GET. On a POST, sends the browser back with a code for what `allow` grants. */
  handle(
    query: URLSearchParams,
    form: URLSearchParams | undefined,
    page: { title: string; choices: Choices[] },
    allow: (form: URLSearchParams) => Grant,
  ): Reply {
    const back = this.#redirectTarget(query);
    if (query.get("client_id") !== this.#state.app.clientId) return plain("invalid_client_id", 400);
    if (!back) return plain("bad_redirect_uri", 400);
    if (!form) return { status: 200, headers: { "content-type": "text/html; charset=utf-8" }, body: render(page) };
    if (form.get("decision") === "allow") {
      const code = randomHex();
      const expiresAtMs = this.#state.now() + CODE_LIFETIME_MS;
      this.#codes.set(code, { grant: allow(form), redirectUri: query.get("redirect_uri"), expiresAtMs });
      back.searchParams.set("code", code);
    } else {
      back.searchParams.set("error", "access_denied");
    }
    back.searchParams.set("state", query.get("state") ?? "");
    return { status: 302, headers: { location: back.href }, body: "" };
  }

  redeem(args: Record<string, unknown>): Grant {
    const issued = this.#codes.get(String(args.code));
    this.#codes.delete(String(args.code));
    if (!issued || issued.expiresAtMs <= this.#state.now()) throw new Refusal("invalid_code");
    if (issued.redirectUri !== null && issued.redirectUri !== args.redirect_uri) throw new Refusal("bad_redirect_uri");
    return issued.grant;
  }

  #redirectTarget(query: URLSearchParams): URL | undefined {
    const registered = this.#state.options.redirectUrls;
    const given = query.get("redirect_uri") ?? registered?.[0];
    if (!given || !URL.canParse(given)) return undefined;
    const url = new URL(given);
    const address = `${url.origin}${url.pathname}/`;
    if (registered && !registered.some((base) => address.startsWith(base.replace(/\/?$/, "/")))) return undefined;
    return url.protocol === "https:" || isLoopback(url) ? url : undefined;
  }
}

/** Everyone who could be signed in, for a page's `person` field. */
export function peopleChoices({ world }: State): Choices {
  const everyone = new Set([...world.workspaces.values()].flatMap(({ members }) => [...members.values()]));
  return { name: "person", legend: "Signed in as", options: [...everyone].filter((member) => !member.deactivated) };
}

function render({ title, choices }: { title: string; choices: Choices[] }): string {
  const fieldsets = choices.map(({ name, legend, options, selected }) => {
    const checked = options.find(({ id }) => id === selected) ?? options[0];
    const radios = options.map((option) => {
      const input = `<input type="radio" name="${name}" value="${html(option.id)}"${option === checked ? " checked" : ""}>`;
      return `<label>${input} ${html(option.name)}</label>`;
    });
    return `<fieldset><legend>${legend}</legend>${radios.join("<br>")}</fieldset>`;
  });
  return `<!doctype html><html lang="en"><head><title>Slack stand-in</title></head><body><h1>${html(title)}</h1>
<form method="post">${fieldsets.join("")}
<button name="decision" value="allow">Allow</button> <button name="decision" value="cancel">Cancel</button>
</form></body></html>`;
}

function html(text: string): string {
  return text.replace(/[&<>"]/g, (character) => `&#${character.charCodeAt(0)};`);
}
