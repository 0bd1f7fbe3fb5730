# These expect one scrape job for each consumer group, and StreamaptDown one named "streamapt".
groups:
  - name: streamapt-findings
    rules:
      # Among many keys, some point alert is always due by chance. This asks for far more surprise.
      - alert: StreamaptAnomaly
        expr: max by (job, key) (streamapt_key_score) > 20
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.key }} had a highly improbable value. The alerts topic has the details."

      - alert: StreamaptDistributionChanged
        expr: sum by (job, kind) (increase(streamapt_alerts_total{kind!="point"}[5m])) > 0
        labels:
          severity: info
        annotations:
          summary: "There are new {{ $labels.kind }} alerts. The alerts topic names the keys."

  - name: streamapt-health
    rules:
      - alert: StreamaptDown
        expr: absent(up{job="streamapt"} == 1)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No copy of streamapt is running.

      - alert: StreamaptNotCommitting
        expr: time() - max by (job, partition) (streamapt_last_commit_timestamp_seconds) > 120
        for: 3m
        labels:
          severity: critical
        annotations:
          summary: "Partition {{ $labels.partition }} cannot reach the broker or is still restoring."

      - alert: StreamaptFallingBehind
        expr: >
          max by (job, partition) (streamapt_lag_records > 100000 and deriv(streamapt_lag_records[5m]) > 0)
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "The lag of partition {{ $labels.partition }} keeps growing. Start another copy."

      - alert: StreamaptKeyLimitReached
        expr: sum by (job) (increase(streamapt_records_total{outcome="key_limit"}[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: New keys are not being watched. Raise --max-keys or lower --key-idle.

      - alert: StreamaptUnusableRecords
        expr: >
          sum by (job) (rate(streamapt_records_total{outcome!~"scored|tombstone|key_limit"}[5m]))
          / sum by (job) (rate(streamapt_records_total[5m])) > 0.01
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Over 1% of records cannot be scored. See streamapt_records_total and the dead letters.
