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
      - alert: GridclearHalted
        expr: max(gridclear_halted) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "The database has gone back in time. The market has stopped, and no alert can come."
          runbook: docs/runbook.md#the-database-has-gone-back
      - alert: GridclearWrongTime
        expr: gridclear_wrong_time > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} has a time of day that is not believed."
          runbook: docs/runbook.md#a-machine-has-the-wrong-time
      - alert: GridclearClockAhead
        expr: min(gridclear_clock_lag_seconds) < -120
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "The market clock is ahead of the time of day, so deadlines have fired early."
          runbook: docs/runbook.md#a-machine-has-the-wrong-time
      - alert: GridclearDeliveriesWaiting
        expr: max(gridclear_queued_deliveries) > 0
        for: 10m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} webhooks or mails have yet to be delivered."
          runbook: docs/runbook.md#deliveries-are-waiting
      - alert: GridclearDeliveriesGivenUp
        expr: max(delta(gridclear_failed_deliveries[1h])) > 0
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "A webhook or mail was given up, so somebody has missed a notice."
          runbook: docs/runbook.md#deliveries-are-waiting
      - alert: GridclearPositionsStale
        expr: max(gridclear_positions_stale) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Positions are stale, and limit alerts may not be coming."
          runbook: docs/runbook.md#positions-are-stale
      - alert: GridclearClockWaiting
        expr: max by (service) (gridclear_clock_waiting) > 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "Deadlines are waiting for {{ $labels.service }}."
          runbook: docs/runbook.md#the-clock-is-behind
      - alert: GridclearTopicLost
        expr: time() - max by (service) (gridclear_topic_lost_timestamp_seconds) < 3600
        for: 0m
        labels: {severity: critical}
        annotations:
          summary: "The topic of {{ $labels.service }} was made again or cut short. Unanswered commands may be lost."
          runbook: docs/runbook.md#a-server-is-down
