# Prometheus rules for bolt-vault. Name this file under `rule_files`. docs/reference.md lists the metrics.
# A counter with labels first appears with its first event, which `increase` cannot see. Hence `X unless X offset`.
groups:
  - name: bolt-vault
    rules:
      - alert: BoltVaultAbsent
        expr: absent(bolt_vault_database_up)
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: No instance answers a scrape. Check that one runs, and that the scrape sends METRICS_TOKEN.

      - alert: BoltVaultDatabaseDown
        expr: bolt_vault_database_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The database does not answer, so nobody is served. `bolt-vault doctor` names the cause.

      - alert: BoltVaultDatabaseNotWritable
        expr: bolt_vault_database_writable == 0 and bolt_vault_database_up == 1
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: The database takes no write, so nobody can connect or refresh. Check its disk, and that it is the primary.

      - alert: BoltVaultDatabaseErrors
        expr: >-
          sum by (fault) (
            (bolt_vault_database_errors_total unless bolt_vault_database_errors_total offset 10m)
            or increase(bolt_vault_database_errors_total[10m])
          ) > 5
        labels: { severity: warning }
        annotations:
          summary: Database calls fail ({{ $labels.fault }}). The log names the remedy.

      - alert: BoltVaultSocketDown
        expr: bolt_vault_socket_up == 0
        for: 2m
        labels: { severity: critical }
        annotations:
          summary: Socket Mode is down, so Slack's requests do not arrive. The log says why.

      - alert: BoltVaultSignaturesRefused
        expr: >-
          sum(increase(bolt_vault_bad_signatures_total[10m])) > 2
          unless sum(increase(bolt_vault_command_seconds_count[10m])) > 0
        labels: { severity: critical }
        annotations:
          summary: Signed requests are refused, and none is served. Check SLACK_SIGNING_SECRET and the clock.

      - alert: BoltVaultRequestsFailing
        expr: >-
          sum(increase(bolt_vault_command_seconds_count{outcome=~"error|api_error|provider_.*|store_unavailable|token_rejected|decrypt_failed|.*_key|not_installed"}[10m]))
          / sum(increase(bolt_vault_command_seconds_count[10m])) > 0.1
        for: 5m
        labels: { severity: critical }
        annotations:
          summary: Over a tenth of Slack's requests fail. The log's warnings have the causes.

      - alert: BoltVaultRequestsSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(bolt_vault_command_seconds_bucket[10m]))) > 5
        for: 15m
        labels: { severity: warning }
        annotations:
          summary: Some requests take over five seconds. A provider or the database is slow.

      - alert: BoltVaultApiCallsFailing
        expr: >-
          sum by (provider) (increase(bolt_vault_api_calls_total{outcome=~"5..|401|403|429|provider_.*|token_rejected|decrypt_failed|.*_key"}[10m]))
          / sum by (provider) (increase(bolt_vault_api_calls_total[10m])) > 0.2
        for: 5m
        labels: { severity: warning }
        annotations:
          summary: Over a fifth of the calls to {{ $labels.provider }} fail. Check its status and its API limits.

      - alert: BoltVaultHttpFailing
        expr: >-
          sum by (route, code) (
            (bolt_vault_http_failures_total{status=~"5.."} unless bolt_vault_http_failures_total offset 10m)
            or increase(bolt_vault_http_failures_total{status=~"5.."}[10m])
          ) > 5
        labels: { severity: warning }
        annotations:
          summary: HTTP requests fail ({{ $labels.route }}, {{ $labels.code }}). The log has each cause.

      - alert: BoltVaultMessagesUndelivered
        expr: sum(increase(bolt_vault_undelivered_messages_total[10m])) > 0
        labels: { severity: warning }
        annotations:
          summary: Prompts, cards or replies have not reached their people. The log has each of Slack's errors.

      - alert: BoltVaultAppRefused
        expr: >-
          sum by (provider) (
            (bolt_vault_refreshes_total{outcome="operator"} unless bolt_vault_refreshes_total offset 10m)
            or increase(bolt_vault_refreshes_total{outcome="operator"}[10m])
          ) > 0
        labels: { severity: critical }
        annotations:
          summary: Refreshes at {{ $labels.provider }} are refused. The log says whether to mend its client secret or the proxy.

      - alert: BoltVaultProviderRefusals
        expr: >-
          sum by (provider, code) (
            (bolt_vault_provider_refusals_total unless bolt_vault_provider_refusals_total offset 15m)
            or increase(bolt_vault_provider_refusals_total[15m])
          ) > 2
        labels: { severity: warning }
        annotations:
          summary: "{{ $labels.provider }} keeps refusing ({{ $labels.code }}). Check the app's settings and policies there."

      - alert: BoltVaultGrantsDying
        expr: >-
          sum by (provider) (increase(bolt_vault_refreshes_total{outcome="dead"}[1h]))
          / sum by (provider) (increase(bolt_vault_refreshes_total[1h])) > 0.05
          and sum by (provider) (increase(bolt_vault_refreshes_total{outcome="dead"}[1h])) > 3
        labels: { severity: warning }
        annotations:
          summary: Grants at {{ $labels.provider }} are dying. A policy there has changed, or a second copy of the database is in use.

      - alert: BoltVaultRevocationsStuck
        expr: max(bolt_vault_pending_revocations) > 0
        for: 6h
        labels: { severity: warning }
        annotations:
          summary: Grants that should be gone still live at their provider. The log says why it refuses to revoke them.
