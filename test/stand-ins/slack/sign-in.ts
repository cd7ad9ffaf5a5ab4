/** Sign in with Slack (https://docs.slack.dev/authentication/sign-in-with-slack). */
import { createHash } from "node:crypto";
import { exportJWK, type GenerateKeyPairResult, generateKeyPair, SignJWT, UnsecuredJWT } from "jose";
import { Consent, peopleChoices } from "./consent.ts";
import { plain, type Reply } from "./http.ts";
import { Refusal, randomHex, type State } from "./state.ts";
import type { Member, Workspace } from "./world.ts";

export interface Tampering {
  /** Laid over the real claims. An undefined value removes one. */
  claims?: Record<string, unknown>;
  /** "foreign" signs with a key that is not published, under the published key's ID; "none" does not sign. */
  key?: "foreign" | "none";
}

interface Identity {
  member: Member;
  workspace: Workspace;
  nonce: string;
}

const SCOPES = ["openid", "profile", "email"];
const KEY = { alg: "RS256", kid: "stand-in" };
const ID_TOKEN_LIFETIME_S = 300;

// An RSA key is slow to make, so one serves the whole process, and only once it is needed.
let keyPair: Promise<GenerateKeyPairResult> | undefined;

export class SignIn {
  readonly #state: State;
  readonly #consent: Consent<Identity>;
  readonly #userTokens = new Map<string | undefined, Identity>();
  #tampering: Tampering = {};

  constructor(state: State) {
    this.#state = state;
    this.#consent = new Consent(state);
  }

  tamperWithNext(tampering: Tampering): void {
    this.#tampering = tampering;
  }

  discovery(): object {
    const { url } = this.#state;
    return {
      issuer: url,
      authorization_endpoint: `${url}/openid/connect/authorize`,
      token_endpoint: `${url}/api/openid.connect.token`,
      userinfo_endpoint: `${url}/api/openid.connect.userInfo`,
      jwks_uri: `${url}/openid/connect/keys`,
      scopes_supported: SCOPES,
      response_types_supported: ["code"],
      response_modes_supported: ["form_post"],
      subject_types_supported: ["public"],
      id_token_signing_alg_values_supported: [KEY.alg],
      token_endpoint_auth_methods_supported: ["client_secret_post", "client_secret_basic"],
    };
  }

  async keys(): Promise<object> {
    return { keys: [{ ...(await exportJWK((await signingKeys()).publicKey)), ...KEY, use: "sig" }] };
  }

  /** The `team` parameter binds nothing: the person signs in to their home workspace, or to the form's `place`. */
  authorize(query: URLSearchParams, form: URLSearchParams | undefined): Reply {
    const scopes = query.get("scope")?.split(/[, ]/) ?? [];
    if (query.get("response_type") !== "code") return plain("unsupported_response_type", 400);
    if (!scopes.includes("openid") || scopes.some((scope) => !SCOPES.includes(scope))) {
      return plain("invalid_scope", 400);
    }
    const page = { title: "Sign in with Slack", choices: [peopleChoices(this.#state)] };
    return this.#consent.handle(query, form, page, (picked) => {
      const place = picked.get("place") ?? undefined;
      const { member, workspace } = this.#state.world.locate(picked.get("person") ?? "", place);
      if (member.deactivated) throw new Refusal("This account has been deactivated.");
      return { member, workspace: place ? workspace : member.home, nonce: query.get("nonce") ?? "" };
    });
  }

  /** `openid.connect.token`. Slack does not promise the org in the ID token, so only `userInfo` names it. */
  async token(args: Record<string, unknown>): Promise<object> {
    const identity = this.#consent.redeem(args);
    const { claims: altered, key } = this.#tampering;
    this.#tampering = {};
    const accessToken = `xoxp-${randomHex()}`;
    this.#userTokens.set(accessToken, identity);
    const issuedAt = Math.floor(this.#state.now() / 1000);
    const claims = {
      iss: this.#state.url,
      aud: this.#state.app.clientId,
      iat: issuedAt,
      auth_time: issuedAt,
      exp: issuedAt + ID_TOKEN_LIFETIME_S,
      nonce: identity.nonce,
      at_hash: createHash("sha256").update(accessToken).digest().subarray(0, 16).toString("base64url"),
      ...subjectClaims(identity),
      ...altered,
    };
    const { privateKey } = await (key === "foreign" ? generateKeyPair(KEY.alg) : signingKeys());
    const idToken =
      key === "none"
        ? new UnsecuredJWT(claims).encode()
        : await new SignJWT(claims).setProtectedHeader(KEY).sign(privateKey);
    return { access_token: accessToken, token_type: "Bearer", id_token: idToken };
  }

  /** `openid.connect.userInfo` */
  userInfo(token: string | undefined): object {
    const identity = this.#userTokens.get(token);
    if (!identity) throw new Refusal("invalid_auth");
    return { ...subjectClaims(identity), "https://slack.com/enterprise_id": identity.workspace.org?.id };
  }
}

function subjectClaims({ member, workspace }: Identity) {
  return { sub: member.id, "https://slack.com/user_id": member.id, "https://slack.com/team_id": workspace.id };
}

function signingKeys(): Promise<GenerateKeyPairResult> {
  keyPair ??= generateKeyPair(KEY.alg);
  return keyPair;
}
