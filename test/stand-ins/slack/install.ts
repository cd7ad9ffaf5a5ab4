/** Installing through the browser (https://docs.slack.dev/authentication/installing-with-oauth). */
import { Consent, peopleChoices } from "./consent.ts";
import { plain, type Reply } from "./http.ts";
import { Refusal, type State } from "./state.ts";
import type { Tokens } from "./tokens.ts";
import { required } from "./web-api.ts";
import { type Installation, personIn } from "./world.ts";

/** The installation is missing when the workspace already has the app through its org. */
interface Grant {
  installation: Installation | undefined;
  installerId: string;
}

export class Installer {
  readonly #state: State;
  readonly #tokens: Tokens;
  readonly #consent: Consent<Grant>;

  constructor(state: State, tokens: Tokens) {
    this.#state = state;
    this.#tokens = tokens;
    this.#consent = new Consent(state);
  }

  /** Allow installs the app on Slack's side, whatever the app then makes of the code. */
  authorize(query: URLSearchParams, form: URLSearchParams | undefined): Reply {
    const { world } = this.#state;
    const scopes = query.get("scope")?.split(/[, ]/).filter(Boolean) ?? [];
    if (scopes.length === 0) return plain("no_bot_scopes_requested", 400);
    if (scopes.includes("openid")) return plain("invalid_scope", 400);
    const options = [...world.workspaces.values(), ...world.orgs.values()];
    const places = { name: "place", legend: "Install in", options, selected: query.get("team") };
    const page = { title: `Install the app with ${scopes.join(", ")}`, choices: [peopleChoices(this.#state), places] };

    return this.#consent.handle(query, form, page, (picked) => {
      const [installerId, placeId] = [picked.get("person") ?? "", picked.get("place") ?? ""];
      const workspace = world.workspaces.get(placeId);
      const allowed = workspace
        ? workspace.members.has(installerId)
        : [...world.workspaces.values()].some(
            (each) => each.org?.id === placeId && personIn(each, installerId)?.orgAdmin,
          );
      if (!allowed) throw new Refusal(`${installerId} may not install apps in ${placeId}.`);
      const serving = workspace && world.serving(workspace);
      return { installation: serving?.org && serving.active ? undefined : world.install(placeId, scopes), installerId };
    });
  }

  /** `oauth.v2.access` */
  access(args: Record<string, unknown>): object {
    if (args.grant_type === "refresh_token") return this.#describe(this.#tokens.spend(required(args, "refresh_token")));
    const { installation, installerId } = this.#consent.redeem(args);
    if (!installation) throw new Refusal("cannot_install_an_org_installed_app");
    return { ...this.#describe(installation), authed_user: { id: installerId } };
  }

  #describe(installation: Installation): object {
    const { workspace, scopes, botUserId } = installation;
    const { options, app } = this.#state;
    return {
      ...(options.tokenRotation
        ? this.#tokens.rotating(installation)
        : { access_token: this.#tokens.lasting(installation) }),
      token_type: "bot",
      scope: [...scopes].join(","),
      bot_user_id: botUserId,
      app_id: app.appId,
      team: workspace ? { id: workspace.id, name: workspace.name } : null,
      enterprise: installation.org ?? workspace?.org ?? null,
      is_enterprise_install: installation.org !== undefined,
    };
  }
}
