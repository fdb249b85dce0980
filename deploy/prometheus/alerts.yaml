groups:
  - name: gridclear
    rules:
      - alert: GridclearNotReady
        expr: gridclear_ready == 0
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is not ready. Its /readyz says why."
          runbook: docs/runbook.md#a-service-is-not-ready
      - alert: GridclearAbsent
        expr: absent(gridclear_ready)
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "No gridclear process is being scraped."
          runbook: docs/runbook.md#a-service-is-not-ready
      - alert: GridclearConsumerLag
        expr: max by (service, partition) (gridclear_consumer_lag) > 1000
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }}.{{ $labels.partition }} is {{ $value }} records behind."
          runbook: docs/runbook.md#a-service-is-behind
      - alert: GridclearOutboxOld
        expr: max by (service) (gridclear_outbox_age_seconds) > 120
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "A message from {{ $labels.service }} has waited {{ $value }} s for its receiver."
          runbook: docs/runbook.md#a-service-is-behind
      - alert: GridclearQuarantine
        expr: max by (service) (gridclear_quarantined_messages) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.service }} holds {{ $value }} messages in quarantine."
          runbook: docs/runbook.md#a-message-is-quarantined
      - alert: GridclearParked
        expr: max by (service) (gridclear_parked_messages) > 0
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.service }} has messages that still lack a prerequisite."
          runbook: docs/runbook.md#a-message-is-parked
      - alert: GridclearAlertsSlow
        expr: histogram_quantile(0.99, sum by (le) (rate(gridclear_price_to_alert_seconds_bucket[15m]))) > 5
        for: 0m
        labels: {severity: warning}
        annotations:
          summary: "Limit alerts are taking {{ $value }} s."
          runbook: docs/runbook.md#a-service-is-behind
      - alert: GridclearClockBehind
        expr: max(gridclear_clock_lag_seconds) > 300
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "The market clock is {{ $value }} s behind, so deadlines are not firing."
          runbook: docs/runbook.md#the-clock-is-behind
      - alert: GridclearLiveViewsStale
        expr: max(gridclear_live_cache_stale) > 0
        for: 2m
        labels: {severity: warning}
        annotations:
          summary: "Redis is not being updated, so live views are stale."
          runbook: docs/runbook.md#a-server-is-down
