# These expect each consumer group, and each `streamapt watch`, to have a scrape job of its own, under any name.
groups:
  - name: streamapt-findings
    rules:
      # A finding without the labels that tell our copies apart, so that it is one alert wherever it
      # runs. Add any other such label of yours to the inner list. A series' own `instance`, `pod`
      # and `node` are put back, with or without `honor_labels`.
      - record: streamapt:alert_active
        expr: |
          max without (own_instance, own_pod, own_node) (
            label_replace(label_replace(label_replace(label_replace(
              max without (
                instance, pod, node, pod_template_hash, controller_revision_hash,
                kubernetes_pod_name, kubernetes_node
              ) (streamapt_alert_active),
              "instance", "$1", "exported_instance", "(.+)"),
              "instance", "$1", "own_instance", "(?s)(.+)"),
              "pod", "$1", "own_pod", "(?s)(.+)"),
              "node", "$1", "own_node", "(?s)(.+)")
          )

      # The jobs in which every partition is restored, so that a finding that is absent is over.
      - record: job:streamapt_running
        expr: |
          count by (job) (group by (job, partition) (streamapt_restore_progress_ratio == 1))
          >= max by (job) (streamapt_input_partitions)

      # An open episode or a silence. The part after `or` keeps it firing while streamapt restarts or
      # a partition moves. Under `honor_labels` its `job` may be the series', and then any of ours counts.
      - alert: StreamaptAnomaly
        expr: |
          streamapt:alert_active{kind="point"}
          or last_over_time(streamapt:alert_active{kind="point"}[15m])
            and on (job, query, key, feature, direction, view) ALERTS{alertname="StreamaptAnomaly"}
            and on () (last_over_time(streamapt_build_info[15m]) unless on (job) job:streamapt_running)
            unless on (job) job:streamapt_running
        labels:
          severity: '{{ or $labels.severity "warning" }}'
        annotations:
          summary: >-
            {{ $info := printf "streamapt_alert_info{job=%q,query=%q,key=%q,kind='point',view=%q}"
            $labels.job $labels.query $labels.key $labels.view -}}
            {{ with printf "%s or on () last_over_time(%s[15m])" $info $info | query -}}
            {{ first . | label "summary" }}
            {{- else -}}
            {{ $labels.key }}: {{ or $labels.feature "everything" }}
            {{ if eq $labels.view "silence" }}has stopped reporting
            {{- else }}is {{ if eq $labels.direction "both" }}unusual{{ else }}{{ $labels.direction }}{{ end }},
            at {{ printf "%.1f" $value }} times its routine extremes{{ end }}.
            {{- end }}
          severity: '{{ printf "%.1f" $value }}'
          # The value inside its expected range, or else the score, which is all that a distribution
          # has. `serve` exports those with --series-metrics.
          graph: >-
            {{ $externalURL }}/graph?g0.tab=0&g0.range_input=3h&g0.expr=
            {{- $names := "streamapt_series_(value|expected_low|expected_high)" }}
            {{- $feature := "" }}{{ with $labels.feature }}{{ $feature = printf ",feature=%q" . }}{{ end }}
            {{- $key := printf "job=%q,key=%q" $labels.job $labels.key }}
            {{- printf "{__name__=~%q,%s%s} or on () streamapt_series_score{%s}" $names $key $feature $key
            | urlquery | reReplaceAll "[+]" "%20" }}

      - alert: StreamaptDistributionChanged
        expr: streamapt:alert_active{kind!="point"}
        labels:
          severity: info
        annotations:
          summary: >-
            {{ with printf "streamapt_alert_info{job=%q,query=%q,key=%q,kind=%q}"
            $labels.job $labels.query $labels.key $labels.kind | query -}}
            {{ first . | label "summary" }}
            {{- else -}}
            {{ $labels.key }}: {{ $labels.feature }} has changed, and stayed so.
            {{- end }}

  - name: streamapt-health
    rules:
      # A job that was there within the last day and is gone, or else none at all.
      - alert: StreamaptDown
        expr: >
          group by (job) (last_over_time(streamapt_build_info[1d]))
          unless group by (job) (streamapt_build_info)
          or on () absent(streamapt_build_info)
        for: 2m
        labels:
          severity: critical
        annotations:
          summary: No copy of streamapt is running.

      # The second half is for a copy that ends too soon to be scraped, beside others that run.
      - alert: StreamaptCrashLooping
        expr: >
          (changes(process_start_time_seconds[30m]) >= 3 or avg_over_time(up[30m]) < 0.5)
          and on (job, instance) last_over_time(streamapt_build_info[1d])
          and on (job, instance) up
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} does not stay up. The last line of its log says why."

      # A copy with no partition may be standing by, so this looks at the group as a whole.
      - alert: StreamaptPartitionsUnowned
        expr: >
          count by (job) (group by (job, partition) (streamapt_last_commit_timestamp_seconds))
          < max by (job) (streamapt_input_partitions)
          or (group by (job) (streamapt_build_info)
          unless group by (job) (streamapt_last_commit_timestamp_seconds))
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: streamapt is running, but part or all of its input has no owner. See its log.

      # A silence is found by other keys' records, so this stands in when there are none at all.
      # A query with a long step has two steps' grace.
      - alert: StreamaptInputStopped
        expr: >
          sum by (job) (increase(streamapt_records_total[10m])) == 0
          unless time() - max by (job) (streamapt_last_record_timestamp_seconds)
          < 2 * max by (job) (streamapt_query_step_seconds)
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: streamapt has had no input for 15 minutes, so nothing is being watched.

      # Likewise for keys that have a partition to themselves.
      - alert: StreamaptPartitionQuiet
        expr: >
          time() - max by (job, partition) (streamapt_last_record_timestamp_seconds and streamapt_keys > 0) > 900
          and on (job) sum by (job) (increase(streamapt_records_total[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: "No key of partition {{ $labels.partition }} has reported for 15 minutes."

      - alert: StreamaptInputMissed
        expr: >
          sum by (job) (increase(streamapt_missed_records_total[1h]) > 0
          or streamapt_missed_records_total > 0 and time() - process_start_time_seconds < 3600)
        labels:
          severity: warning
        annotations:
          summary: The broker deleted input that was still needed. Retain it for longer.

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

      - alert: StreamaptQueryFailing
        expr: sum by (job, query) (increase(streamapt_query_errors_total[5m])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "streamapt gets no answer to {{ $labels.query }}. Its log says why."

      - alert: StreamaptQuerySkipping
        expr: >
          sum by (job, query) (increase(streamapt_query_skipped_steps_total[1h]) > 0
          or streamapt_query_skipped_steps_total > 0
          and on (job, instance) time() - process_start_time_seconds < 3600)
        labels:
          severity: warning
        annotations:
          summary: "streamapt has skipped steps of {{ $labels.query }}. Its log says why."

      - alert: StreamaptQueryEmpty
        expr: >
          max by (job, query) (streamapt_query_series) == 0
          and max by (job, query) (max_over_time(streamapt_query_series[1d])) > 0
        for: 10m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.query }} had series, and now has none."

      - alert: StreamaptReloadFailed
        expr: streamapt_config_last_reload_successful == 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: "{{ $labels.instance }} runs on its old options. Its log says what is wrong with the file."

      - alert: StreamaptCannotPage
        expr: sum by (job, alertmanager) (increase(streamapt_alertmanager_errors_total[2m])) > 0
        for: 5m
        labels:
          severity: critical
        annotations:
          summary: "streamapt cannot send pages to {{ $labels.alertmanager }}. Its log says why."

      - alert: StreamaptKeyLimitReached
        expr: sum by (job) (increase(streamapt_records_total{outcome="key_limit"}[10m])) > 0
        labels:
          severity: warning
        annotations:
          summary: New keys are not being watched. Raise --max-keys or lower --key-idle.

      - alert: StreamaptSeriesOmitted
        expr: max by (job, of) (streamapt_omitted_series) > 0
        labels:
          severity: warning
        annotations:
          summary: "The metrics leave out {{ $value }} of streamapt_{{ $labels.of }}. Raise --max-series."

      # A record with no value, such as an idle summary's NaN, is a fault only if all are so.
      - alert: StreamaptUnusableRecords
        expr: >
          sum by (job) (rate(streamapt_records_total{outcome!~"scored|counted|no_values|tombstone|key_limit"}[5m]))
          / sum by (job) (rate(streamapt_records_total[5m])) > 0.01
          or sum by (job) (rate(streamapt_records_total{outcome="no_values"}[5m])) > 0
          unless sum by (job) (rate(streamapt_records_total{outcome="scored"}[5m])) > 0
        for: 5m
        labels:
          severity: warning
        annotations:
          summary: Over 1% of records cannot be scored. See streamapt_records_total and the dead letters.
