# Run by alerts.test.ts, with `promtool test rules`.
rule_files: [../../alerts.yml]
tests:
  - name: an ordinary day, with a passing blip and a few failures, raises nothing
    interval: 1m
    input_series:
      - { series: "bolt_vault_database_up", values: 1x30 0 1x30 }
      - { series: "bolt_vault_database_writable", values: 1x30 0 1x30 }
      - { series: "bolt_vault_socket_up", values: 1x30 0 1x30 }
      - { series: "bolt_vault_bad_signatures_total", values: 0+1x62 }
      - { series: "bolt_vault_pending_revocations", values: 1x62 }
      - { series: 'bolt_vault_database_errors_total{fault="timeout"}', values: _x30 2x31 }
      - { series: 'bolt_vault_command_seconds_count{outcome="ok"}', values: 0+20x62 }
      - { series: 'bolt_vault_command_seconds_count{outcome="needs_connection"}', values: 0+20x62 }
      - { series: 'bolt_vault_command_seconds_count{outcome="api_error"}', values: 0+1x62 }
      - { series: 'bolt_vault_api_calls_total{provider="salesforce",outcome="ok"}', values: 0+20x62 }
      - { series: 'bolt_vault_api_calls_total{provider="salesforce",outcome="404"}', values: 0+20x62 }
      - { series: 'bolt_vault_api_calls_total{provider="salesforce",outcome="503"}', values: 0+1x62 }
      - { series: 'bolt_vault_http_failures_total{route="api",status="409",code="needs_connection"}', values: 0+9x62 }
      - { series: 'bolt_vault_refreshes_total{provider="salesforce",outcome="dead"}', values: 0x30 1x31 }
      - { series: 'bolt_vault_provider_refusals_total{provider="salesforce",code="invalid_scope"}', values: _x30 1x31 }
    promql_expr_test:
      - { expr: 'count_over_time(ALERTS{alertstate="firing"}[1h])', eval_time: 1h, exp_samples: [] }

  - name: Absent fires
    interval: 1m
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultAbsent",alertstate="firing"})
        eval_time: 6m
        exp_samples: [{ value: 1 }]

  - name: DatabaseDown fires
    interval: 1m
    input_series:
      - { series: "bolt_vault_database_up", values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultDatabaseDown",alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ value: 1 }]

  - name: DatabaseNotWritable fires
    interval: 1m
    input_series:
      - { series: "bolt_vault_database_up", values: 1x9 }
      - { series: "bolt_vault_database_writable", values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultDatabaseNotWritable",alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ value: 1 }]

  - name: DatabaseErrors fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_database_errors_total{fault="disk_full"}', values: _ 9x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultDatabaseErrors",alertstate="firing",fault="disk_full"})
        eval_time: 3m
        exp_samples: [{ value: 1 }]

  - name: SocketDown fires
    interval: 1m
    input_series:
      - { series: "bolt_vault_socket_up", values: 0x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultSocketDown",alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ value: 1 }]

  - name: SignaturesRefused fires
    interval: 1m
    input_series:
      - { series: "bolt_vault_bad_signatures_total", values: 0+1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultSignaturesRefused",alertstate="firing"})
        eval_time: 5m
        exp_samples: [{ value: 1 }]

  - name: RequestsFailing fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_command_seconds_count{outcome="ok"}', values: 0+4x9 }
      - { series: 'bolt_vault_command_seconds_count{outcome="api_error"}', values: 0+1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultRequestsFailing",alertstate="firing"})
        eval_time: 9m
        exp_samples: [{ value: 1 }]

  - name: RequestsSlow fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_command_seconds_bucket{le="5"}', values: 0+9x20 }
      - { series: 'bolt_vault_command_seconds_bucket{le="10"}', values: 0+10x20 }
      - { series: 'bolt_vault_command_seconds_bucket{le="+Inf"}', values: 0+10x20 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultRequestsSlow",alertstate="firing"})
        eval_time: 20m
        exp_samples: [{ value: 1 }]

  - name: ApiCallsFailing fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_api_calls_total{provider="salesforce",outcome="403"}', values: 0+1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultApiCallsFailing",alertstate="firing",provider="salesforce"})
        eval_time: 9m
        exp_samples: [{ value: 1 }]

  - name: HttpFailing fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_http_failures_total{route="api",status="503",code="busy"}', values: 0+1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultHttpFailing",alertstate="firing",route="api",code="busy"})
        eval_time: 9m
        exp_samples: [{ value: 1 }]

  - name: AppRefused fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_refreshes_total{provider="salesforce",outcome="operator"}', values: _ 1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultAppRefused",alertstate="firing",provider="salesforce"})
        eval_time: 3m
        exp_samples: [{ value: 1 }]

  - name: ProviderRefusals fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_provider_refusals_total{provider="salesforce",code="invalid_scope"}', values: _ 1+1x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultProviderRefusals",alertstate="firing",provider="salesforce",code="invalid_scope"})
        eval_time: 5m
        exp_samples: [{ value: 1 }]

  - name: GrantsDying fires
    interval: 1m
    input_series:
      - { series: 'bolt_vault_refreshes_total{provider="salesforce",outcome="dead"}', values: 0+1x9 }
      - { series: 'bolt_vault_refreshes_total{provider="salesforce",outcome="ok"}', values: 0+9x9 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultGrantsDying",alertstate="firing",provider="salesforce"})
        eval_time: 9m
        exp_samples: [{ value: 1 }]

  - name: MessagesUndelivered fires
    interval: 1m
    input_series:
      - { series: "bolt_vault_undelivered_messages_total", values: 0 0 1 1 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultMessagesUndelivered",alertstate="firing"})
        eval_time: 3m
        exp_samples: [{ value: 1 }]

  - name: RevocationsStuck fires
    interval: 1m
    input_series:
      - { series: "bolt_vault_pending_revocations", values: 1x365 }
    promql_expr_test:
      - expr: count(ALERTS{alertname="BoltVaultRevocationsStuck",alertstate="firing"})
        eval_time: 6h1m
        exp_samples: [{ value: 1 }]

  - name: a single refusal stops firing ten minutes later
    interval: 1m
    input_series:
      - { series: 'bolt_vault_refreshes_total{provider="salesforce",outcome="operator"}', values: _ 1x20 }
    alert_rule_test:
      - { alertname: BoltVaultAppRefused, eval_time: 13m, exp_alerts: [] }
