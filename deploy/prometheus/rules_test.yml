# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]

tests:
  - name: only a score far above the ordinary is an anomaly
    interval: 1m
    input_series:
      - series: streamapt_key_score{job="streamapt", key="web-1"}
        values: 3 3 80 3
      - series: streamapt_key_score{job="streamapt", key="web-2"}
        values: 8x3
    alert_rule_test:
      - {alertname: StreamaptAnomaly, eval_time: 1m}
      - alertname: StreamaptAnomaly
        eval_time: 2m
        exp_alerts:
          - exp_labels: {job: streamapt, key: web-1, severity: warning}
            exp_annotations:
              summary: web-1 had a highly improbable value. The alerts topic has the details.
      - {alertname: StreamaptAnomaly, eval_time: 3m}

  - name: a change is reported, and a restart or a point alert is not one
    interval: 1m
    input_series:
      - series: streamapt_alerts_total{job="streamapt", kind="change"}
        values: 4x4 0x4 1x10
      - series: streamapt_alerts_total{job="streamapt", kind="point"}
        values: 0+5x20
    alert_rule_test:
      - {alertname: StreamaptDistributionChanged, eval_time: 8m}
      - alertname: StreamaptDistributionChanged
        eval_time: 11m
        exp_alerts:
          - exp_labels: {job: streamapt, kind: change, severity: info}
            exp_annotations:
              summary: There are new change alerts. The alerts topic names the keys.
      - {alertname: StreamaptDistributionChanged, eval_time: 18m}

  - name: down means every copy
    interval: 1m
    input_series:
      - series: up{job="streamapt", instance="a"}
        values: 1 0x15
      - series: up{job="streamapt", instance="b"}
        values: 1x8 0x7
    alert_rule_test:
      - {alertname: StreamaptDown, eval_time: 8m}
      - alertname: StreamaptDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No copy of streamapt is running.

  - name: one partition stops committing
    interval: 1m
    input_series:
      - series: streamapt_last_commit_timestamp_seconds{job="streamapt", partition="0"}
        values: 0+60x10
      - series: streamapt_last_commit_timestamp_seconds{job="streamapt", partition="1"}
        values: 0 60x9
    alert_rule_test:
      - {alertname: StreamaptNotCommitting, eval_time: 4m}
      - alertname: StreamaptNotCommitting
        eval_time: 8m
        exp_alerts:
          - exp_labels: {job: streamapt, partition: "1", severity: critical}
            exp_annotations:
              summary: Partition 1 cannot reach the broker or is still restoring.

  - name: a growing lag is a problem, and a shrinking one is not
    interval: 1m
    input_series:
      - series: streamapt_lag_records{job="streamapt", partition="0"}
        values: 0+50000x20
      - series: streamapt_lag_records{job="streamapt", partition="1"}
        values: 5000000-50000x20
    alert_rule_test:
      - {alertname: StreamaptFallingBehind, eval_time: 5m}
      - alertname: StreamaptFallingBehind
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: streamapt, partition: "0", severity: warning}
            exp_annotations:
              summary: The lag of partition 0 keeps growing. Start another copy.

  - name: refused keys and bad records are told apart
    interval: 1m
    input_series:
      - series: streamapt_records_total{job="streamapt", outcome="scored"}
        values: 0+1000x40
      - series: streamapt_records_total{job="streamapt", outcome="key_limit"}
        values: 0+500x10 5000x29
      - series: streamapt_records_total{job="streamapt", outcome="undecodable"}
        values: 0+1x20 120+100x19
    alert_rule_test:
      - alertname: StreamaptKeyLimitReached
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: streamapt, severity: warning}
            exp_annotations:
              summary: New keys are not being watched. Raise --max-keys or lower --key-idle.
      - {alertname: StreamaptUnusableRecords, eval_time: 10m}
      - {alertname: StreamaptKeyLimitReached, eval_time: 30m}
      - alertname: StreamaptUnusableRecords
        eval_time: 30m
        exp_alerts:
          - exp_labels: {job: streamapt, severity: warning}
            exp_annotations:
              summary: Over 1% of records cannot be scored. See streamapt_records_total and the dead letters.
