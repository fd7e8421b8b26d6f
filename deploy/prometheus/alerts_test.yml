# promtool test rules alerts_test.yml
rule_files:
  - alerts.yml
evaluation_interval: 1m

tests:
  - name: a leader that answers but stops dispatching after 10 minutes
    interval: 1m
    input_series:
      - series: up{job="heatpilot", instance="a"}
        values: 1x20
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x20
      - series: heatpilot_dispatch_cycles_total{job="heatpilot", instance="a"}
        values: 0+6x10 60x9
    alert_rule_test:
      - alertname: HeatpilotControllerSilent
        eval_time: 10m
        exp_alerts: []
      - alertname: HeatpilotControllerSilent
        eval_time: 14m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: critical}
            exp_annotations:
              summary: No leader dispatches, so the plant falls to local control
              runbook: docs/runbook.md#controller-silent

  - name: a standby is quiet beside a leader, and takes over at 10 minutes
    interval: 1m
    input_series:
      - series: up{job="heatpilot", instance="a"}
        values: 1x9 0x10
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x9 stale
      - series: heatpilot_dispatch_cycles_total{job="heatpilot", instance="a"}
        values: 0+6x9 stale
      - series: up{job="heatpilot", instance="b"}
        values: 1x20
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x9 1x10
      - series: heatpilot_dispatch_cycles_total{job="heatpilot", instance="b"}
        values: 0x9 6+6x10
    alert_rule_test:
      - alertname: HeatpilotControllerSilent
        eval_time: 8m
        exp_alerts: []
      - alertname: HeatpilotControllerSilent
        eval_time: 11m
        exp_alerts: []
      - alertname: HeatpilotControllerSilent
        eval_time: 20m
        exp_alerts: []

  - name: neither a standby nor another site hides a dead leader
    interval: 1m
    input_series:
      - series: up{job="heatpilot", instance="a"}
        values: 0x20
      - series: up{job="heatpilot", instance="b"}
        values: 1x20
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x20
      - series: heatpilot_dispatch_cycles_total{job="heatpilot", instance="b"}
        values: 0+6x20
      - series: up{job="heatpilot-east", instance="c"}
        values: 1x20
      - series: heatpilot_leader{job="heatpilot-east", instance="c"}
        values: 1x20
      - series: heatpilot_dispatch_cycles_total{job="heatpilot-east", instance="c"}
        values: 0+6x20
    alert_rule_test:
      - alertname: HeatpilotControllerSilent
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: critical}
            exp_annotations:
              summary: No leader dispatches, so the plant falls to local control
              runbook: docs/runbook.md#controller-silent

  - name: nothing is scraped at all
    interval: 1m
    input_series: []
    alert_rule_test:
      - alertname: HeatpilotControllerSilent
        eval_time: 5m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No leader dispatches, so the plant falls to local control
              runbook: docs/runbook.md#controller-silent

  - name: the leader's fallback alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="fallback"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="fallback"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotFallbackInUse
        eval_time: 24m
        exp_alerts: []
      - alertname: HeatpilotFallbackInUse
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: The solver gives no plan, and a fallback is in use
              runbook: docs/runbook.md#fallback-in-use
      - alertname: HeatpilotFallbackInUse
        eval_time: 42m
        exp_alerts: []

  - name: the leader's stale alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="stale"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="stale"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotStaleInput
        eval_time: 24m
        exp_alerts: []
      - alertname: HeatpilotStaleInput
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: A measurement or a series is missing or not trusted
              runbook: docs/runbook.md#stale-input
      - alertname: HeatpilotStaleInput
        eval_time: 42m
        exp_alerts: []

  - name: the leader's input alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="input"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="input"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotStaleInput
        eval_time: 24m
        exp_alerts: []
      - alertname: HeatpilotStaleInput
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: A measurement or a series is missing or not trusted
              runbook: docs/runbook.md#stale-input
      - alertname: HeatpilotStaleInput
        eval_time: 42m
        exp_alerts: []

  - name: the leader's prices alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="prices"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="prices"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotPricesLate
        eval_time: 34m
        exp_alerts: []
      - alertname: HeatpilotPricesLate
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: Prices are published for less than 8 hours ahead
              runbook: docs/runbook.md#prices-late
      - alertname: HeatpilotPricesLate
        eval_time: 42m
        exp_alerts: []

  - name: the leader's shortfall alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="shortfall"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="shortfall"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotShortfallAhead
        eval_time: 21m
        exp_alerts: []
      - alertname: HeatpilotShortfallAhead
        eval_time: 22m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: critical}
            exp_annotations:
              summary: The plan cannot meet the heat demand
              runbook: docs/runbook.md#shortfall-ahead
      - alertname: HeatpilotShortfallAhead
        eval_time: 42m
        exp_alerts: []

  - name: the leader's guard alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="guard"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="guard"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotGuardActing
        eval_time: 29m
        exp_alerts: []
      - alertname: HeatpilotGuardActing
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: The guard keeps changing or withholding setpoints
              runbook: docs/runbook.md#guard-acting
      - alertname: HeatpilotGuardActing
        eval_time: 42m
        exp_alerts: []

  - name: the leader's feed alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="feed"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="feed"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotFeedFailing
        eval_time: 34m
        exp_alerts: []
      - alertname: HeatpilotFeedFailing
        eval_time: 35m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: A source of prices or weather fails, or its poller is silent
              runbook: docs/runbook.md#feed-failing
      - alertname: HeatpilotFeedFailing
        eval_time: 42m
        exp_alerts: []

  - name: the leader's following alarm stands from 20 to 40 minutes, and the standby's throughout
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="following"}
        values: 0x19 1x20 0x9
      - series: heatpilot_leader{job="heatpilot", instance="b"}
        values: 0x50
      - series: heatpilot_alarms{job="heatpilot", instance="b", kind="following"}
        values: 1x50
    alert_rule_test:
      - alertname: HeatpilotAssetNotFollowing
        eval_time: 24m
        exp_alerts: []
      - alertname: HeatpilotAssetNotFollowing
        eval_time: 25m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: An asset does not follow its setpoint
              runbook: docs/runbook.md#asset-not-following
      - alertname: HeatpilotAssetNotFollowing
        eval_time: 42m
        exp_alerts: []

  - name: published prices shrink below 8 hours at 21 minutes, and the next day's come at 41
    interval: 1m
    input_series:
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x50
      - series: heatpilot_prices_ahead_seconds{job="heatpilot", instance="a"}
        values: 30000-60x40 113940-60x9
    alert_rule_test:
      - alertname: HeatpilotPricesLate
        eval_time: 35m
        exp_alerts: []
      - alertname: HeatpilotPricesLate
        eval_time: 36m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: Prices are published for less than 8 hours ahead
              runbook: docs/runbook.md#prices-late
      - alertname: HeatpilotPricesLate
        eval_time: 42m
        exp_alerts: []

  - name: the lag passes 10 minutes at 11, and is made up at 21
    interval: 1m
    input_series:
      - series: heatpilot_history_lag_seconds{job="heatpilot", instance="a"}
        values: 0+60x20 3x9
    alert_rule_test:
      - alertname: HeatpilotHistoryLagging
        eval_time: 15m
        exp_alerts: []
      - alertname: HeatpilotHistoryLagging
        eval_time: 16m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: The history is over 10 minutes behind the journal
              runbook: docs/runbook.md#history-lagging
      - alertname: HeatpilotHistoryLagging
        eval_time: 22m
        exp_alerts: []

  - name: the bid alarm stands from minute 5 to 15
    interval: 1m
    input_series:
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="bid"}
        values: 0x4 1x10 0x5
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x21
    alert_rule_test:
      - alertname: HeatpilotBidNotSent
        eval_time: 6m
        exp_alerts: []
      - alertname: HeatpilotBidNotSent
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: critical}
            exp_annotations:
              summary: A bid or an offer waits, is held back or has failed
              runbook: docs/runbook.md#bid-not-sent
      - alertname: HeatpilotBidNotSent
        eval_time: 17m
        exp_alerts: []

  - name: the imbalance alarm stands from minute 5 to 15
    interval: 1m
    input_series:
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="imbalance"}
        values: 0x4 1x10 0x5
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x21
    alert_rule_test:
      - alertname: HeatpilotImbalanceAhead
        eval_time: 9m
        exp_alerts: []
      - alertname: HeatpilotImbalanceAhead
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: An outage leaves the position short or long
              runbook: docs/runbook.md#imbalance-ahead
      - alertname: HeatpilotImbalanceAhead
        eval_time: 17m
        exp_alerts: []

  - name: the reserve alarm stands from minute 5 to 15
    interval: 1m
    input_series:
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="reserve"}
        values: 0x4 1x10 0x5
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x21
    alert_rule_test:
      - alertname: HeatpilotReserveAtRisk
        eval_time: 6m
        exp_alerts: []
      - alertname: HeatpilotReserveAtRisk
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: critical}
            exp_annotations:
              summary: A sold reserve cannot be held or is not delivered
              runbook: docs/runbook.md#reserve-at-risk
      - alertname: HeatpilotReserveAtRisk
        eval_time: 17m
        exp_alerts: []

  - name: a part's alarm stands from minute 5 to 15
    interval: 1m
    input_series:
      - series: heatpilot_alarms{job="heatpilot", instance="a", kind="part"}
        values: 0x4 1x10 0x5
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x21
    alert_rule_test:
      - alertname: HeatpilotPartFailing
        eval_time: 6m
        exp_alerts: []
      - alertname: HeatpilotPartFailing
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: warning}
            exp_annotations:
              summary: A part of the daemon or a fleet worker has failed
              runbook: docs/runbook.md#part-failing
      - alertname: HeatpilotPartFailing
        eval_time: 17m
        exp_alerts: []

  - name: an urgent alarm is raised in minute 5 and acknowledged in minute 15
    interval: 1m
    input_series:
      - series: heatpilot_alarms_by_priority{job="heatpilot", instance="a", priority="highest", state="unacknowledged"}
        values: 0x4 1x9 0x6
      - series: heatpilot_alarms_by_priority{job="heatpilot", instance="a", priority="highest", state="acknowledged"}
        values: 0x14 1x6
      - series: heatpilot_alarms_by_priority{job="heatpilot", instance="a", priority="low", state="unacknowledged"}
        values: 1x21
      - series: heatpilot_leader{job="heatpilot", instance="a"}
        values: 1x21
    alert_rule_test:
      - alertname: HeatpilotUrgentAlarmUnseen
        eval_time: 6m
        exp_alerts: []
      - alertname: HeatpilotUrgentAlarmUnseen
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: heatpilot, severity: critical}
            exp_annotations:
              summary: Nobody has acknowledged an alarm of high or highest priority
              runbook: docs/runbook.md#urgent-alarm-unseen
      - alertname: HeatpilotUrgentAlarmUnseen
        eval_time: 17m
        exp_alerts: []
