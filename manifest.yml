# Replace your-host.example with your PUBLIC_URL's host, and paste this into Slack: Create New App, From a manifest.
# `bolt-vault manifest` prints it for your own settings.
display_information:
  name: bolt-vault
  description: Look people up in your CRM from Slack, with your own permissions.
  background_color: "#2b3a9e"
features:
  bot_user:
    display_name: bolt-vault
    always_online: true
  app_home:
    home_tab_enabled: true
    messages_tab_enabled: true
    messages_tab_read_only_enabled: false
  slash_commands:
    - command: /user
      url: https://your-host.example/slack/events
      description: Look a person up in the CRM
      usage_hint: bob@example.com
      should_escape: true
    - command: /vault
      url: https://your-host.example/slack/events
      description: Manage your connected accounts
      usage_hint: status, connect, disconnect or help
      should_escape: true
oauth_config:
  scopes:
    bot:
      - commands
      - chat:write
      - users:read
settings:
  event_subscriptions:
    request_url: https://your-host.example/slack/events
    bot_events:
      - app_home_opened
      - app_uninstalled
      - tokens_revoked
      - user_change
      - grid_migration_finished
  interactivity:
    is_enabled: true
    request_url: https://your-host.example/slack/events
  org_deploy_enabled: false
  socket_mode_enabled: false
  token_rotation_enabled: false
