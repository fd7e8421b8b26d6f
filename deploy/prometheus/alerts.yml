# A job is a site. `runbook` names the entry that says what to do.
groups:
  - name: heatpilot
    rules:
      - alert: HeatpilotControllerSilent
        expr: |
          (
            count by (job) (up{job=~"heatpilot.*"})
            unless on (job)
            (increase(heatpilot_dispatch_cycles_total[2m]) > 0 and on (job, instance) heatpilot_leader == 1)
          )
          or absent(up{job=~"heatpilot.*"})
        for: 1m
        labels:
          severity: critical
        annotations:
          summary: No leader dispatches, so the plant falls to local control
          runbook: docs/runbook.md#controller-silent

      - alert: HeatpilotFallbackInUse
        expr: |
          max by (job) (heatpilot_alarms{kind="fallback"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The solver gives no plan, and a fallback is in use
          runbook: docs/runbook.md#fallback-in-use

      - alert: HeatpilotStaleInput
        expr: |
          max by (job) (heatpilot_alarms{kind=~"stale|input|silent point"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: A measurement or a series is missing or not trusted
          runbook: docs/runbook.md#stale-input

      - alert: HeatpilotPricesLate
        expr: |
          max by (job) (
            (heatpilot_prices_ahead_seconds < 8 * 3600 or heatpilot_alarms{kind="prices"} > 0)
            and on (job, instance) heatpilot_leader == 1
          )
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: Prices are published for less than 8 hours ahead
          runbook: docs/runbook.md#prices-late

      - alert: HeatpilotFeedFailing
        expr: |
          max by (job) (heatpilot_alarms{kind="feed"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 15m
        labels:
          severity: warning
        annotations:
          summary: A source of prices or weather fails, or its poller is silent
          runbook: docs/runbook.md#feed-failing

      - alert: HeatpilotShortfallAhead
        expr: |
          max by (job) (heatpilot_alarms{kind="shortfall"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: The plan cannot meet the heat demand
          runbook: docs/runbook.md#shortfall-ahead

      - alert: HeatpilotGuardActing
        expr: |
          max by (job) (heatpilot_alarms{kind="guard"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: The guard keeps changing or withholding setpoints
          runbook: docs/runbook.md#guard-acting

      - alert: HeatpilotAssetNotFollowing
        expr: |
          max by (job) (heatpilot_alarms{kind="following"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: An asset does not follow its setpoint
          runbook: docs/runbook.md#asset-not-following

      - alert: HeatpilotHistoryLagging
        expr: |
          max by (job) (heatpilot_history_lag_seconds > 600)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: The history is over 10 minutes behind the journal
          runbook: docs/runbook.md#history-lagging

      - alert: HeatpilotBidNotSent
        expr: |
          max by (job) (heatpilot_alarms{kind="bid"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A bid or an offer waits, is held back or has failed
          runbook: docs/runbook.md#bid-not-sent

      - alert: HeatpilotImbalanceAhead
        expr: |
          max by (job) (heatpilot_alarms{kind="imbalance"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: An outage leaves the position short or long
          runbook: docs/runbook.md#imbalance-ahead

      - alert: HeatpilotReserveAtRisk
        expr: |
          max by (job) (heatpilot_alarms{kind="reserve"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: A sold reserve cannot be held or is not delivered
          runbook: docs/runbook.md#reserve-at-risk

      - alert: HeatpilotPartFailing
        expr: |
          max by (job) (heatpilot_alarms{kind="part"} > 0 and on (job, instance) heatpilot_leader == 1)
        for: 2m
        labels:
          severity: warning
        annotations:
          summary: A part of the daemon or a fleet worker has failed
          runbook: docs/runbook.md#part-failing

      - alert: HeatpilotUrgentAlarmUnseen
        expr: |
          max by (job) (
            heatpilot_alarms_by_priority{priority=~"highest|high", state="unacknowledged"} > 0
            and on (job, instance) heatpilot_leader == 1
          )
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: Nobody has acknowledged an alarm of high or highest priority
          runbook: docs/runbook.md#urgent-alarm-unseen
