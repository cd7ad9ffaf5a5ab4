import type { AppsManifestValidateArguments } from "./web-api.ts";

export const BOT_SCOPES = ["commands", "chat:write", "users:read"] as const;
export const SIGN_IN_SCOPE = "openid";
export const INSTALL_REDIRECT_PATH = "/slack/oauth_redirect";
export const SIGN_IN_REDIRECT_PATH = "/oauth/callback/slack";

/** Slack rejects a whole manifest that names one of its own commands. It publishes no full list. */
const RESERVED =
  `active apps archive away call collapse dm dnd expand feed feedback huddle invite join leave me msg mute
  open prefs pro remind remove rename search shortcuts shrug status topic who`.split(/\s+/);

/** Why Slack would refuse this command name, to follow the name of the setting. */
export function commandProblem(name: string): string | undefined {
  if (!/^\/[a-z0-9_-]{1,31}$/.test(name)) return "must be a slash and up to 31 lower-case letters, digits, - or _.";
  return RESERVED.includes(name.slice(1))
    ? `cannot be ${name}, which is built into Slack. Choose another name.`
    : undefined;
}

export interface ManifestSettings {
  publicUrl: string;
  vaultCommand: string;
  /** Left out when no CRM is on. */
  lookupCommand?: string;
  socketMode: boolean;
  manyWorkspaces: boolean;
  signIn: boolean;
}

export function buildManifest(settings: ManifestSettings): AppsManifestValidateArguments["manifest"] {
  const { publicUrl, lookupCommand, socketMode, manyWorkspaces, signIn } = settings;
  const url = socketMode ? undefined : `${publicUrl}/slack/events`;
  const command = (name: string, description: string, hint: string) => ({
    command: name,
    url,
    description,
    usage_hint: hint,
    should_escape: true,
  });
  const redirects = [...(manyWorkspaces ? [INSTALL_REDIRECT_PATH] : []), ...(signIn ? [SIGN_IN_REDIRECT_PATH] : [])];
  return {
    display_information: {
      name: "bolt-vault",
      description: "Look people up in your CRM from Slack, with your own permissions.",
      background_color: "#2b3a9e",
    },
    features: {
      bot_user: { display_name: "bolt-vault", always_online: true },
      app_home: { home_tab_enabled: true, messages_tab_enabled: true, messages_tab_read_only_enabled: false },
      slash_commands: [
        ...(lookupCommand ? [command(lookupCommand, "Look a person up in the CRM", "bob@example.com")] : []),
        command(settings.vaultCommand, "Manage your connected accounts", "status, connect, disconnect or help"),
      ],
    },
    oauth_config: {
      redirect_urls: redirects.length > 0 ? redirects.map((path) => publicUrl + path) : undefined,
      scopes: { bot: [...BOT_SCOPES], user: signIn ? [SIGN_IN_SCOPE] : undefined },
    },
    settings: {
      event_subscriptions: {
        request_url: url,
        bot_events: [
          "app_home_opened",
          "app_uninstalled",
          "tokens_revoked",
          "user_change",
          "grid_migration_finished",
          ...(manyWorkspaces ? (["team_access_granted", "team_access_revoked"] as const) : []),
        ],
      },
      interactivity: { is_enabled: true, request_url: url },
      org_deploy_enabled: manyWorkspaces,
      socket_mode_enabled: socketMode,
      token_rotation_enabled: false,
    },
  };
}
