# promtool test rules deploy/prometheus/alerts_test.yaml
rule_files: [alerts.yaml]
evaluation_interval: 1m
tests:
  - name: A role is missing once its last replica has gone, and not before
    interval: 1m
    input_series:
      - {series: 'hookline_ready{instance="a", part="router"}', values: 1x10 stale}
      - {series: 'hookline_ready{instance="b", part="router"}', values: 1x20 stale}
      - {series: 'hookline_ready{instance="c", part="dispatcher"}', values: 1x40}
    alert_rule_test:
      - {alertname: HooklineRoleMissing, eval_time: 19m, exp_alerts: []}
      - alertname: HooklineRoleMissing
        eval_time: 26m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline, part: router}
            exp_annotations:
              summary: No process runs the router.
              runbook: docs/operating.md#hooklinerolemissing

  - name: Silence from every process is an alert
    interval: 1m
    input_series:
      - {series: 'hookline_build_info', values: 1x10 stale}
    alert_rule_test:
      - {alertname: HooklineAbsent, eval_time: 10m, exp_alerts: []}
      - alertname: HooklineAbsent
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline}
            exp_annotations:
              summary: No Hookline process is being scraped.
              runbook: docs/operating.md#hooklineabsent

  - name: A short restore is no fault, and a broker that stays away is
    interval: 1m
    input_series:
      - {series: 'hookline_ready{instance="a", part="dispatcher"}', values: 0x3 1x20}
      - {series: 'hookline_ready{instance="a", part="kafka"}', values: 1x9 0x20}
    alert_rule_test:
      - {alertname: HooklineNotReady, eval_time: 6m, exp_alerts: []}
      - alertname: HooklineNotReady
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline, instance: a, part: kafka}
            exp_annotations:
              summary: The kafka part of a is not ready. Its /readyz says why.
              runbook: docs/operating.md#hooklinenotready

  - name: Only a replica that owns partitions must commit
    interval: 1m
    input_series:
      - {series: 'hookline_commits_total{instance="a", group="dispatcher"}', values: 0+75x10 750x20}
      - {series: 'hookline_partitions_owned{instance="a", group="dispatcher"}', values: 4x30}
      - {series: 'hookline_commits_total{instance="spare", group="dispatcher"}', values: 0x30}
      - {series: 'hookline_partitions_owned{instance="spare", group="dispatcher"}', values: 0x30}
    alert_rule_test:
      - {alertname: HooklineCommitsStalled, eval_time: 10m, exp_alerts: []}
      - alertname: HooklineCommitsStalled
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline, instance: a, group: dispatcher}
            exp_annotations:
              summary: The dispatcher on a owns partitions and commits nothing.
              runbook: docs/operating.md#hooklinecommitsstalled

  - name: One lost session is weathered, and one a minute is not
    interval: 1m
    input_series:
      - {series: 'hookline_sessions_lost_total{group="debouncer"}', values: 0x3 1x15 2+1x20}
    alert_rule_test:
      - {alertname: HooklineSessionsUnstable, eval_time: 12m, exp_alerts: []}
      - alertname: HooklineSessionsUnstable
        eval_time: 35m
        exp_alerts:
          - exp_labels: {severity: warning, fault: hookline, group: debouncer}
            exp_annotations:
              summary: The debouncer keeps losing its partitions.
              runbook: docs/operating.md#hooklinesessionsunstable

  - name: Lag that drains is no fault, and lag that stays is
    interval: 1m
    input_series:
      - {series: 'hookline_consumer_lag{group="router"}', values: 90000-15000x6 0x20}
      - {series: 'hookline_consumer_lag{group="ledger"}', values: 0x9 20000x20}
    alert_rule_test:
      - {alertname: HooklineConsumerLagging, eval_time: 11m, exp_alerts: []}
      - alertname: HooklineConsumerLagging
        eval_time: 22m
        exp_alerts:
          - exp_labels: {severity: warning, fault: hookline, group: ledger}
            exp_annotations:
              summary: The ledger is over 10,000 records behind.
              runbook: docs/operating.md#hooklineconsumerlagging

  - name: Deliveries that wait for the dispatcher are our fault
    interval: 1m
    input_series:
      - {series: 'hookline_oldest_due_age_seconds{reason="dispatcher"}', values: 0+600x40}
    alert_rule_test:
      - {alertname: HooklineDeliveriesOverdue, eval_time: 3m, exp_alerts: []}
      - alertname: HooklineDeliveriesOverdue
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline}
            exp_annotations:
              summary: Deliveries that no limit or endpoint holds back have been due for over a minute.
              runbook: docs/operating.md#hooklinedeliveriesoverdue
      - {alertname: HooklineWebhookBacklog, eval_time: 40m, exp_alerts: []}

  - name: Deliveries that wait for a quota are not
    interval: 1m
    input_series:
      - {series: 'hookline_oldest_due_age_seconds{reason="daily_quota"}', values: 0+60x90}
      - {series: 'hookline_oldest_due_age_seconds{reason="dispatcher"}', values: 0x90}
    alert_rule_test:
      - {alertname: HooklineDeliveriesOverdue, eval_time: 90m, exp_alerts: []}
      - {alertname: HooklineWebhookBacklog, eval_time: 50m, exp_alerts: []}
      - alertname: HooklineWebhookBacklog
        eval_time: 80m
        exp_alerts:
          - exp_labels: {severity: info, fault: customer, reason: daily_quota}
            exp_annotations:
              summary: A webhook's deliveries have waited for over an hour, held by daily_quota.
              runbook: docs/operating.md#hooklinewebhookbacklog

  - name: Slow deliveries that nothing held back are our fault
    interval: 1m
    input_series:
      - {series: 'hookline_delivery_latency_seconds_bucket{path="direct", le="10"}', values: 0+90x20}
      - {series: 'hookline_delivery_latency_seconds_bucket{path="direct", le="30"}', values: 0+100x20}
      - {series: 'hookline_delivery_latency_seconds_bucket{path="direct", le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - alertname: HooklineDeliveriesSlow
        eval_time: 20m
        exp_alerts:
          - exp_labels: {severity: warning, fault: hookline}
            exp_annotations:
              summary: Over 1% of the deliveries that nothing holds back start more than 10 s after publication.
              runbook: docs/operating.md#hooklinedeliveriesslow

  - name: Slow retries are not
    interval: 1m
    input_series:
      - {series: 'hookline_delivery_latency_seconds_bucket{path="direct", le="10"}', values: 0+100x20}
      - {series: 'hookline_delivery_latency_seconds_bucket{path="direct", le="30"}', values: 0+100x20}
      - {series: 'hookline_delivery_latency_seconds_bucket{path="direct", le="+Inf"}', values: 0+100x20}
      - {series: 'hookline_delivery_latency_seconds_bucket{path="retried", le="10"}', values: 0x20}
      - {series: 'hookline_delivery_latency_seconds_bucket{path="retried", le="30"}', values: 0+100x20}
      - {series: 'hookline_delivery_latency_seconds_bucket{path="retried", le="+Inf"}', values: 0+100x20}
    alert_rule_test:
      - {alertname: HooklineDeliveriesSlow, eval_time: 20m, exp_alerts: []}

  - name: A failing proxy is our fault and not the customers'
    interval: 1m
    input_series:
      - {series: 'hookline_attempts_total{outcome="proxy"}', values: 0+600x30}
      - {series: 'hookline_attempts_total{outcome="success"}', values: 0+60x30}
      - {series: 'hookline_attempts_total{outcome="status"}', values: 0x30}
    alert_rule_test:
      - alertname: HooklineCannotSend
        eval_time: 15m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline, outcome: proxy}
            exp_annotations:
              summary: Attempts fail before they reach their endpoints, as proxy.
              runbook: docs/operating.md#hooklinecannotsend
      - {alertname: HooklineEndpointsFailing, eval_time: 30m, exp_alerts: []}

  - name: One large customer's outage pages nobody
    interval: 1m
    input_series:
      - {series: 'hookline_attempts_total{outcome="timeout"}', values: 0+6000x30}
      - {series: 'hookline_attempts_total{outcome="success"}', values: 0+600x30}
      - {series: 'hookline_attempts_total{outcome="proxy"}', values: 0x30}
      - {series: 'hookline_webhooks_busy{state="silent"}', values: 12x30}
      - {series: 'hookline_webhooks_busy{state="healthy"}', values: 80x30}
    alert_rule_test:
      - alertname: HooklineEndpointsFailing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {severity: info, fault: customer}
            exp_annotations:
              summary: Endpoints fail over a quarter of all attempts.
              runbook: docs/operating.md#hooklineendpointsfailing
      - {alertname: HooklineCannotSend, eval_time: 30m, exp_alerts: []}
      - {alertname: HooklineEgressDown, eval_time: 30m, exp_alerts: []}

  - name: Dead endpoints that outnumber the busy ones at night page nobody
    interval: 1m
    input_series:
      - {series: 'hookline_attempts_total{outcome="connection"}', values: 0+40x30}
      - {series: 'hookline_attempts_total{outcome="success"}', values: 0+60x30}
      - {series: 'hookline_webhooks_busy{state="silent"}', values: 40x30}
      - {series: 'hookline_webhooks_busy{state="healthy"}', values: 3x30}
    alert_rule_test:
      - {alertname: HooklineEgressDown, eval_time: 30m, exp_alerts: []}

  - name: When nearly every endpoint is silent, the fault is ours
    interval: 1m
    input_series:
      - {series: 'hookline_attempts_total{outcome="dns"}', values: 0+600x30}
      - {series: 'hookline_attempts_total{outcome="success"}', values: 0x30}
      - {series: 'hookline_webhooks_busy{state="silent"}', values: 90x30}
      - {series: 'hookline_webhooks_busy{state="healthy"}', values: 2x30}
    alert_rule_test:
      - alertname: HooklineEgressDown
        eval_time: 10m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline}
            exp_annotations:
              summary: Most endpoints do not answer at all, which points at our own network or DNS.
              runbook: docs/operating.md#hooklineegressdown

  - name: A few failed calls are weathered, and a steady stream is not
    interval: 1m
    input_series:
      - {series: 'hookline_api_faults_total{status="unavailable"}', values: 0x2 100x17 100+60x20}
    alert_rule_test:
      - {alertname: HooklineApiFailing, eval_time: 14m, exp_alerts: []}
      - alertname: HooklineApiFailing
        eval_time: 38m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline}
            exp_annotations:
              summary: API calls fail with INTERNAL or UNAVAILABLE.
              runbook: docs/operating.md#hooklineapifailing

  - name: A collector's restart is weathered, and its absence is not
    interval: 1m
    input_series:
      - {series: 'hookline_export_failures_total{signal="traces"}', values: 0x2 3x17 3+12x25}
    alert_rule_test:
      - {alertname: HooklineExportFailing, eval_time: 19m, exp_alerts: []}
      - alertname: HooklineExportFailing
        eval_time: 42m
        exp_alerts:
          - exp_labels: {severity: warning, fault: hookline, signal: traces}
            exp_annotations:
              summary: The OpenTelemetry collector does not take traces. Deliveries are not affected.
              runbook: docs/operating.md#hooklineexportfailing

  - name: One dead letter is reported, for a quarter of an hour
    interval: 1m
    input_series:
      - {series: 'hookline_dead_letters_total', values: 0x9 1x30}
    alert_rule_test:
      - {alertname: HooklineDeadLetters, eval_time: 8m, exp_alerts: []}
      - alertname: HooklineDeadLetters
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: warning, fault: producer}
            exp_annotations:
              summary: A producer writes records that are not events.
              runbook: docs/operating.md#hooklinedeadletters
      - {alertname: HooklineDeadLetters, eval_time: 30m, exp_alerts: []}

  - name: Rejected deliveries are reported, and skipped ones are not
    interval: 1m
    input_series:
      - {series: 'hookline_deliveries_ended_total{status="skipped"}', values: 0+5x20}
      - {series: 'hookline_deliveries_ended_total{status="rejected"}', values: 0x9 4x10}
    alert_rule_test:
      - {alertname: HooklineDeliveriesDropped, eval_time: 8m, exp_alerts: []}
      - alertname: HooklineDeliveriesDropped
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: info, fault: customer, status: rejected}
            exp_annotations:
              summary: Deliveries have ended unsent, as rejected. They can be replayed.
              runbook: docs/operating.md#hooklinedeliveriesdropped

  - name: A scratch disk warns when it is half used, and pages when input waits for it
    interval: 1m
    input_series:
      - {series: 'hookline_scratch_used_bytes{instance="a"}', values: 40x9 60x9 76x10}
      - {series: 'hookline_scratch_capacity_bytes{instance="a"}', values: 100x30}
      - {series: 'hookline_scratch_full{instance="a"}', values: 0x19 1x10}
    alert_rule_test:
      - {alertname: HooklineScratchFilling, eval_time: 9m, exp_alerts: []}
      - {alertname: HooklineScratchFull, eval_time: 20m, exp_alerts: []}
      - alertname: HooklineScratchFilling
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: warning, fault: hookline, instance: a}
            exp_annotations:
              summary: What is queued on a takes over half of its scratch disk.
              runbook: docs/operating.md#hooklinescratchfilling
      - alertname: HooklineScratchFull
        eval_time: 24m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline, instance: a}
            exp_annotations:
              summary: The scratch disk of a is full, so its new input waits in the log.
              runbook: docs/operating.md#hooklinescratchfull

  - name: Staging does not hide that production is gone
    interval: 1m
    input_series:
      - {series: 'hookline_build_info{namespace="production"}', values: 1x10 stale}
      - {series: 'hookline_ready{namespace="production", part="router"}', values: 1x10 stale}
      - {series: 'hookline_build_info{namespace="staging"}', values: 1x30}
      - {series: 'hookline_ready{namespace="staging", part="router"}', values: 1x30}
    alert_rule_test:
      - alertname: HooklineAbsent
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline, namespace: production}
            exp_annotations:
              summary: No Hookline process is being scraped.
              runbook: docs/operating.md#hooklineabsent
      - alertname: HooklineRoleMissing
        eval_time: 16m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline, namespace: production, part: router}
            exp_annotations:
              summary: No process runs the router.
              runbook: docs/operating.md#hooklinerolemissing

  - name: An installation that was never scraped is absent too
    alert_rule_test:
      - alertname: HooklineAbsent
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical, fault: hookline}
            exp_annotations:
              summary: No Hookline process is being scraped.
              runbook: docs/operating.md#hooklineabsent
