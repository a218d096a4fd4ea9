# The label `fault` says who can mend it: `hookline` is for whoever runs Hookline, `producer` for a team that
# publishes events, and `customer` for the owners of endpoints. Only `hookline` ever has the severity `critical`.
# Each rule keeps the labels `namespace`, `job` and `service`, which tell installations apart. Any may be absent.
# Each alert has an entry in docs/operating.md.
groups:
  - name: hookline
    rules:
      - alert: HooklineRoleMissing
        expr: |
          group by (namespace, job, service, part) (max_over_time(hookline_ready{part=~"router|debouncer|dispatcher|ledger"}[1d]))
            unless group by (namespace, job, service, part) (hookline_ready)
        for: 3m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: No process runs the {{ $labels.part }}.
          runbook: docs/operating.md#hooklinerolemissing

      - alert: HooklineAbsent
        expr: |
          group by (namespace, job, service) (max_over_time(hookline_build_info[1d]))
            unless group by (namespace, job, service) (hookline_build_info)
            or absent_over_time(hookline_build_info[1d])
        for: 3m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: No Hookline process is being scraped.
          runbook: docs/operating.md#hooklineabsent

      - alert: HooklineNotReady
        expr: min by (namespace, job, service, instance, part) (hookline_ready) == 0
        for: 5m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: The {{ $labels.part }} part of {{ $labels.instance }} is not ready. Its /readyz says why.
          runbook: docs/operating.md#hooklinenotready

      - alert: HooklineCommitsStalled
        expr: |
          sum by (namespace, job, service, instance, group) (rate(hookline_commits_total[2m])) == 0
            and on (namespace, job, service, instance, group) hookline_partitions_owned > 0
        for: 2m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: The {{ $labels.group }} on {{ $labels.instance }} owns partitions and commits nothing.
          runbook: docs/operating.md#hooklinecommitsstalled

      - alert: HooklineSessionsUnstable
        expr: sum by (namespace, job, service, group) (increase(hookline_sessions_lost_total[10m])) > 5
        for: 5m
        labels: {severity: warning, fault: hookline}
        annotations:
          summary: The {{ $labels.group }} keeps losing its partitions.
          runbook: docs/operating.md#hooklinesessionsunstable

      - alert: HooklineConsumerLagging
        expr: sum by (namespace, job, service, group) (hookline_consumer_lag) > 10000
        for: 10m
        labels: {severity: warning, fault: hookline}
        annotations:
          summary: The {{ $labels.group }} is over 10,000 records behind.
          runbook: docs/operating.md#hooklineconsumerlagging

      - alert: HooklineScratchFilling
        expr: max by (namespace, job, service, instance) (hookline_scratch_used_bytes / hookline_scratch_capacity_bytes) > 0.5
        for: 5m
        labels: {severity: warning, fault: hookline}
        annotations:
          summary: What is queued on {{ $labels.instance }} takes over half of its scratch disk.
          runbook: docs/operating.md#hooklinescratchfilling

      - alert: HooklineScratchFull
        expr: max by (namespace, job, service, instance) (avg_over_time(hookline_scratch_full[5m])) > 0.5
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: The scratch disk of {{ $labels.instance }} is full, so its new input waits in the log.
          runbook: docs/operating.md#hooklinescratchfull

      - alert: HooklineDeliveriesOverdue
        expr: max by (namespace, job, service) (hookline_oldest_due_age_seconds{reason="dispatcher"}) > 60
        for: 5m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: Deliveries that no limit or endpoint holds back have been due for over a minute.
          runbook: docs/operating.md#hooklinedeliveriesoverdue

      - alert: HooklineDeliveriesSlow
        expr: |
          histogram_quantile(0.99,
            sum by (namespace, job, service, le) (rate(hookline_delivery_latency_seconds_bucket{path="direct"}[5m]))) > 10
        for: 10m
        labels: {severity: warning, fault: hookline}
        annotations:
          summary: Over 1% of the deliveries that nothing holds back start more than 10 s after publication.
          runbook: docs/operating.md#hooklinedeliveriesslow

      - alert: HooklineCannotSend
        expr: sum by (namespace, job, service, outcome) (rate(hookline_attempts_total{outcome=~"proxy|unrenderable|not_started"}[5m])) > 0.05
        for: 10m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: Attempts fail before they reach their endpoints, as {{ $labels.outcome }}.
          runbook: docs/operating.md#hooklinecannotsend

      # It counts webhooks and not requests, so that one large customer's outage cannot look like ours.
      - alert: HooklineEgressDown
        expr: |
          sum by (namespace, job, service) (hookline_webhooks_busy{state="silent"}) >= 10
            and sum by (namespace, job, service) (hookline_webhooks_busy{state="silent"})
              / sum by (namespace, job, service) (hookline_webhooks_busy) > 0.8
            and sum by (namespace, job, service) (rate(hookline_attempts_total{outcome="success"}[5m]))
              / sum by (namespace, job, service) (rate(hookline_attempts_total[5m])) < 0.2
        for: 5m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: Most endpoints do not answer at all, which points at our own network or DNS.
          runbook: docs/operating.md#hooklineegressdown

      - alert: HooklineApiFailing
        expr: sum by (namespace, job, service) (rate(hookline_api_faults_total[5m])) > 0.1
        for: 10m
        labels: {severity: critical, fault: hookline}
        annotations:
          summary: API calls fail with INTERNAL or UNAVAILABLE.
          runbook: docs/operating.md#hooklineapifailing

      - alert: HooklineExportFailing
        expr: sum by (namespace, job, service, signal) (rate(hookline_export_failures_total[5m])) > 0
        for: 15m
        labels: {severity: warning, fault: hookline}
        annotations:
          summary: The OpenTelemetry collector does not take {{ $labels.signal }}. Deliveries are not affected.
          runbook: docs/operating.md#hooklineexportfailing

      - alert: HooklineDeadLetters
        expr: sum by (namespace, job, service) (increase(hookline_dead_letters_total[15m])) > 0
        labels: {severity: warning, fault: producer}
        annotations:
          summary: A producer writes records that are not events.
          runbook: docs/operating.md#hooklinedeadletters

      - alert: HooklineEndpointsFailing
        expr: |
          sum by (namespace, job, service) (rate(hookline_attempts_total{outcome=~"redirect|status|timeout|dns|connection|tls|forbidden|token"}[10m]))
            / sum by (namespace, job, service) (rate(hookline_attempts_total[10m])) > 0.25
        for: 15m
        labels: {severity: info, fault: customer}
        annotations:
          summary: Endpoints fail over a quarter of all attempts.
          runbook: docs/operating.md#hooklineendpointsfailing

      - alert: HooklineWebhookBacklog
        expr: max by (namespace, job, service, reason) (hookline_oldest_due_age_seconds{reason!="dispatcher"}) > 3600
        for: 15m
        labels: {severity: info, fault: customer}
        annotations:
          summary: A webhook's deliveries have waited for over an hour, held by {{ $labels.reason }}.
          runbook: docs/operating.md#hooklinewebhookbacklog

      - alert: HooklineDeliveriesDropped
        expr: sum by (namespace, job, service, status) (increase(hookline_deliveries_ended_total{status=~"rejected|expired"}[15m])) > 0
        labels: {severity: info, fault: customer}
        annotations:
          summary: Deliveries have ended unsent, as {{ $labels.status }}. They can be replayed.
          runbook: docs/operating.md#hooklinedeliveriesdropped
