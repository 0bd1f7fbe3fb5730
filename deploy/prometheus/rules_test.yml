# promtool test rules deploy/prometheus/rules_test.yml
rule_files: [rules.yml]

tests:
  - name: an episode fires through a restart and a move, and no longer than it lasts
    interval: 1m
    input_series:
      - series: streamapt_alert_active{job="s", instance="a", exported_instance="web:80", kind="point", key="web", feature="cpu", direction="up"}
        values: _ 7 7 stale
      - series: streamapt_alert_active{job="s", instance="b", exported_instance="web:80", kind="point", key="web", feature="cpu", direction="up"}
        values: _x6 7 7 stale
      - series: streamapt_alert_active{job="s", instance="a", kind="point", key="over", feature="cpu", direction="up"}
        values: _ 3 stale
      - series: streamapt_build_info{job="s"}
        values: 1x2 stale _ 1x5
      - series: streamapt_input_partitions{job="s"}
        values: 1x2 stale _ 1x5
      - series: streamapt_restore_progress_ratio{job="s", partition="0"}
        values: 1x2 stale _ 0.5 1x4
    alert_rule_test:
      - {alertname: StreamaptAnomaly, eval_time: 0m}
      - alertname: StreamaptAnomaly
        eval_time: 2m
        exp_alerts: &web
          - exp_labels: {job: s, instance: "web:80", exported_instance: "web:80", kind: point, key: web, feature: cpu, direction: up, severity: warning}
            exp_annotations:
              summary: "web: cpu is up, at 7.0 times its routine extremes."
              severity: "7.0"
              graph: /graph?g0.tab=0&g0.range_input=3h&g0.expr=%7B__name__%3D~%22streamapt_series_%28value%7Cexpected_low%7Cexpected_high%29%22%2Cjob%3D%22s%22%2Ckey%3D%22web%22%2Cfeature%3D%22cpu%22%7D%20or%20on%20%28%29%20streamapt_series_score%7Bjob%3D%22s%22%2Ckey%3D%22web%22%7D
      - {alertname: StreamaptAnomaly, eval_time: 4m, exp_alerts: *web}
      - {alertname: StreamaptAnomaly, eval_time: 5m, exp_alerts: *web}
      - {alertname: StreamaptAnomaly, eval_time: 7m, exp_alerts: *web}
      - {alertname: StreamaptAnomaly, eval_time: 8m}

  - name: a silence pages, a change does not, and a cap that is reached is told
    interval: 1m
    input_series:
      - series: streamapt_alert_active{job="s", kind="point", view="silence", key="db", direction="both"}
        values: 10
      - series: streamapt_alert_active{job="s", kind="change", key="web", feature="cpu", direction="up"}
        values: 2
      - series: streamapt_omitted_series{job="s", of="alert_active"}
        values: 0
      - series: streamapt_omitted_series{job="s", of="series"}
        values: 12
    alert_rule_test:
      - alertname: StreamaptAnomaly
        eval_time: 0m
        exp_alerts:
          - exp_labels: {job: s, kind: point, view: silence, key: db, direction: both, severity: warning}
            exp_annotations:
              summary: "db: everything has stopped reporting."
              severity: "10.0"
              graph: /graph?g0.tab=0&g0.range_input=3h&g0.expr=%7B__name__%3D~%22streamapt_series_%28value%7Cexpected_low%7Cexpected_high%29%22%2Cjob%3D%22s%22%2Ckey%3D%22db%22%7D%20or%20on%20%28%29%20streamapt_series_score%7Bjob%3D%22s%22%2Ckey%3D%22db%22%7D
      - alertname: StreamaptDistributionChanged
        eval_time: 0m
        exp_alerts:
          - exp_labels: {job: s, kind: change, key: web, feature: cpu, direction: up, severity: info}
            exp_annotations:
              summary: "web: cpu has changed, and stayed so."
      - alertname: StreamaptSeriesOmitted
        eval_time: 0m
        exp_alerts:
          - exp_labels: {job: s, of: series, severity: warning}
            exp_annotations:
              summary: The metrics leave out 12 of streamapt_series. Raise --max-series.

  - name: down means every copy of a job, whatever its name
    interval: 1m
    input_series:
      - series: streamapt_build_info{job="kubernetes-pods", instance="a"}
        values: 1 stale
      - series: streamapt_build_info{job="kubernetes-pods", instance="b"}
        values: 1x8 stale
      - series: streamapt_build_info{job="other", instance="c"}
        values: 1x15
    alert_rule_test:
      - {alertname: StreamaptDown, eval_time: 8m}
      - alertname: StreamaptDown
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: kubernetes-pods, severity: critical}
            exp_annotations:
              summary: No copy of streamapt is running.

  - name: one that never came up is down too
    interval: 1m
    input_series:
      - series: up{job="kubernetes-pods", instance="another-program"}
        values: 1x5
    alert_rule_test:
      - alertname: StreamaptDown
        eval_time: 3m
        exp_alerts:
          - exp_labels: {severity: critical}
            exp_annotations:
              summary: No copy of streamapt is running.

  - name: a crash loop, fast or slow, and neither one restart nor another program's
    interval: 1m
    input_series:
      - {series: 'streamapt_build_info{job="j", instance="slow"}', values: 1x30}
      - {series: 'up{job="j", instance="slow"}', values: 1x30}
      - {series: 'process_start_time_seconds{job="j", instance="slow"}', values: 0+60x30}
      - {series: 'streamapt_build_info{job="j", instance="fast"}', values: 1 stale}
      - {series: 'up{job="j", instance="fast"}', values: 1 0x29}
      - {series: 'streamapt_build_info{job="j", instance="once"}', values: 1x30}
      - {series: 'up{job="j", instance="once"}', values: 1x9 0 1x19}
      - {series: 'process_start_time_seconds{job="j", instance="once"}', values: 0x9 600x20}
      - {series: 'up{job="j", instance="another-program"}', values: 1x30}
      - {series: 'process_start_time_seconds{job="j", instance="another-program"}', values: 0+60x30}
    alert_rule_test:
      - alertname: StreamaptCrashLooping
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: j, instance: slow, severity: warning}
            exp_annotations:
              summary: slow does not stay up. The last line of its log says why.
          - exp_labels: {job: j, instance: fast, severity: warning}
            exp_annotations:
              summary: fast does not stay up. The last line of its log says why.

  - name: partitions with no owner, and a copy that stands by
    interval: 1m
    input_series:
      - {series: 'streamapt_build_info{job="none"}', values: 1x10}
      - {series: 'streamapt_build_info{job="some"}', values: 1x10}
      - {series: 'streamapt_input_partitions{job="some"}', values: 2x10}
      - {series: 'streamapt_last_commit_timestamp_seconds{job="some", partition="0"}', values: 0+60x10}
      - {series: 'streamapt_build_info{job="all", instance="standing-by"}', values: 1x10}
      - {series: 'streamapt_input_partitions{job="all"}', values: 1x10}
      - {series: 'streamapt_last_commit_timestamp_seconds{job="all", partition="0"}', values: 0+60x10}
    alert_rule_test:
      - {alertname: StreamaptPartitionsUnowned, eval_time: 4m}
      - alertname: StreamaptPartitionsUnowned
        eval_time: 6m
        exp_alerts:
          - exp_labels: {job: none, severity: critical}
            exp_annotations: &unowned
              summary: streamapt is running, but part or all of its input has no owner. See its log.
          - exp_labels: {job: some, severity: critical}
            exp_annotations: *unowned

  - name: missed input is reported for an hour, also if that was before the first scrape
    interval: 10m
    input_series:
      - {series: 'streamapt_missed_records_total{job="early"}', values: 7x20}
      - {series: 'process_start_time_seconds{job="early"}', values: 0x20}
      - {series: 'streamapt_missed_records_total{job="late"}', values: 0x9 7x10}
      - {series: 'process_start_time_seconds{job="late"}', values: 0x20}
    alert_rule_test:
      - alertname: StreamaptInputMissed
        eval_time: 10m
        exp_alerts:
          - exp_labels: {job: early, severity: warning}
            exp_annotations: &missed
              summary: The broker deleted input that was still needed. Retain it for longer.
      - alertname: StreamaptInputMissed
        eval_time: 110m
        exp_alerts:
          - exp_labels: {job: late, severity: warning}
            exp_annotations: *missed
      - {alertname: StreamaptInputMissed, eval_time: 190m}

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

  - name: an input that stops, in one partition and then altogether
    interval: 1m
    input_series:
      - series: streamapt_records_total{job="streamapt", outcome="scored"}
        values: 0+10x30 300x30
      - series: streamapt_last_record_timestamp_seconds{job="streamapt", partition="0"}
        values: 0+60x30 1800x30
      - series: streamapt_last_record_timestamp_seconds{job="streamapt", partition="1"}
        values: 0x60
      - series: streamapt_last_record_timestamp_seconds{job="streamapt", partition="2"}
        values: 0x60
      - series: streamapt_keys{job="streamapt", partition="0"}
        values: 5x60
      - series: streamapt_keys{job="streamapt", partition="1"}
        values: 1x60
      - series: streamapt_keys{job="streamapt", partition="2"}
        values: 0x60
    alert_rule_test:
      - {alertname: StreamaptInputStopped, eval_time: 40m}
      - alertname: StreamaptPartitionQuiet
        eval_time: 20m
        exp_alerts:
          - exp_labels: {job: streamapt, partition: "1", severity: warning}
            exp_annotations:
              summary: No key of partition 1 has reported for 15 minutes.
      - {alertname: StreamaptPartitionQuiet, eval_time: 50m}
      - alertname: StreamaptInputStopped
        eval_time: 50m
        exp_alerts:
          - exp_labels: {job: streamapt, severity: critical}
            exp_annotations:
              summary: streamapt has had no input for 15 minutes, so nothing is being watched.

  - name: a query that keeps failing, and not one that failed during a restart
    interval: 1m
    input_series:
      - series: streamapt_query_errors_total{job="streamapt", query="broken"}
        values: 0+2x15
      - series: streamapt_query_errors_total{job="streamapt", query="up"}
        values: 0 3 5x13
    alert_rule_test:
      - alertname: StreamaptQueryFailing
        eval_time: 12m
        exp_alerts:
          - exp_labels: {job: streamapt, query: broken, severity: warning}
            exp_annotations:
              summary: streamapt gets no answer to broken. Its log says why.

  - name: skipped steps, even before the first scrape, and a query that has lost its series
    interval: 1m
    input_series:
      - series: streamapt_query_skipped_steps_total{job="streamapt", query="join"}
        values: 2x15
      - series: streamapt_query_skipped_steps_total{job="streamapt", query="up"}
        values: 0x15
      - series: process_start_time_seconds{job="streamapt"}
        values: 0x15
      - series: streamapt_query_series{job="streamapt", query="gone"}
        values: 4 4 0x13
      - series: streamapt_query_series{job="streamapt", query="never"}
        values: 0x15
    alert_rule_test:
      - alertname: StreamaptQuerySkipping
        eval_time: 5m
        exp_alerts:
          - exp_labels: {job: streamapt, query: join, severity: warning}
            exp_annotations:
              summary: streamapt has skipped steps of join. Its log says why.
      - alertname: StreamaptQueryEmpty
        eval_time: 13m
        exp_alerts:
          - exp_labels: {job: streamapt, query: gone, severity: warning}
            exp_annotations:
              summary: gone had series, and now has none.

  - name: under honor_labels a page keeps the series' instance, and outlives our pod
    interval: 1m
    input_series:
      - series: streamapt_alert_active{job="node", instance="web:80", own_instance="web:80", pod="s-1", node="n1", pod_template_hash="1", kind="point", query="cpu", key="web", feature="cpu", direction="up"}
        values: _ 7 7 stale
      - series: streamapt_alert_active{job="node", instance="web:80", own_instance="web:80", pod="s-2", node="n2", pod_template_hash="2", kind="point", query="cpu", key="web", feature="cpu", direction="up"}
        values: _x6 7 7 stale
      - series: streamapt_alert_info{job="node", kind="point", query="cpu", key="web", summary="cpu is 9, above 1 to 2"}
        values: _ 1 1 stale _ _ 1 1 stale
      - series: streamapt_build_info{job="s", pod="s-1"}
        values: 1x2 stale
      - series: streamapt_build_info{job="s", pod="s-2"}
        values: _x5 1x5
      - series: streamapt_input_partitions{job="s"}
        values: 1x2 stale _ 1x5
      - series: streamapt_restore_progress_ratio{job="s", partition="0"}
        values: 1x2 stale _ 0.5 1x4
    alert_rule_test:
      - alertname: StreamaptAnomaly
        eval_time: 2m
        exp_alerts: &honored
          - exp_labels: {job: node, instance: "web:80", kind: point, query: cpu, key: web, feature: cpu, direction: up, severity: warning}
            exp_annotations:
              summary: cpu is 9, above 1 to 2
              severity: "7.0"
              graph: /graph?g0.tab=0&g0.range_input=3h&g0.expr=%7B__name__%3D~%22streamapt_series_%28value%7Cexpected_low%7Cexpected_high%29%22%2Cjob%3D%22node%22%2Ckey%3D%22web%22%2Cfeature%3D%22cpu%22%7D%20or%20on%20%28%29%20streamapt_series_score%7Bjob%3D%22node%22%2Ckey%3D%22web%22%7D
      - {alertname: StreamaptAnomaly, eval_time: 4m, exp_alerts: *honored}
      - {alertname: StreamaptAnomaly, eval_time: 5m, exp_alerts: *honored}
      - {alertname: StreamaptAnomaly, eval_time: 7m, exp_alerts: *honored}
      - {alertname: StreamaptAnomaly, eval_time: 8m}

  - name: a series' own pod and severity stay, and its key and sentence stay text
    interval: 1m
    input_series:
      - series: 'streamapt_alert_active{job="s", instance="us:9464", pod="db-0", own_pod="db-0", severity="critical", kind="point", key="a\\b {{ 1 }} \"c\"&d", feature="x y", direction="up"}'
        values: 3
      - series: 'streamapt_alert_info{job="s", kind="point", key="a\\b {{ 1 }} \"c\"&d", summary="<b>{{ $value }}</b> is 100%d"}'
        values: 1
      - series: 'streamapt_alert_active{job="s", kind="change", key="a\\b {{ 1 }} \"c\"&d", feature="x y", direction="up"}'
        values: 3
      - series: 'streamapt_alert_info{job="s", kind="change", key="a\\b {{ 1 }} \"c\"&d", summary="x y rose"}'
        values: 1
    alert_rule_test:
      - alertname: StreamaptAnomaly
        eval_time: 0m
        exp_alerts:
          - exp_labels: {job: s, pod: db-0, kind: point, key: 'a\b {{ 1 }} "c"&d', feature: x y, direction: up, severity: critical}
            exp_annotations:
              summary: "<b>{{ $value }}</b> is 100%d"
              severity: "3.0"
              graph: /graph?g0.tab=0&g0.range_input=3h&g0.expr=%7B__name__%3D~%22streamapt_series_%28value%7Cexpected_low%7Cexpected_high%29%22%2Cjob%3D%22s%22%2Ckey%3D%22a%5C%5Cb%20%7B%7B%201%20%7D%7D%20%5C%22c%5C%22%26d%22%2Cfeature%3D%22x%20y%22%7D%20or%20on%20%28%29%20streamapt_series_score%7Bjob%3D%22s%22%2Ckey%3D%22a%5C%5Cb%20%7B%7B%201%20%7D%7D%20%5C%22c%5C%22%26d%22%7D
      - alertname: StreamaptDistributionChanged
        eval_time: 0m
        exp_alerts:
          - exp_labels: {job: s, kind: change, key: 'a\b {{ 1 }} "c"&d', feature: x y, direction: up, severity: info}
            exp_annotations:
              summary: x y rose

  - name: a step of half an hour is no stopped input, until two steps are missed
    interval: 1m
    input_series:
      - {series: 'streamapt_records_total{job="s", outcome="scored"}', values: 0x29 5x29 10x80}
      - {series: 'streamapt_last_record_timestamp_seconds{job="s", partition="0"}', values: 0x29 1800x29 3600x80}
      - {series: 'streamapt_query_step_seconds{job="s", query="disk"}', values: 1800x140}
    alert_rule_test:
      - {alertname: StreamaptInputStopped, eval_time: 29m}
      - {alertname: StreamaptInputStopped, eval_time: 59m}
      - {alertname: StreamaptInputStopped, eval_time: 115m}
      - alertname: StreamaptInputStopped
        eval_time: 130m
        exp_alerts:
          - exp_labels: {job: s, severity: critical}
            exp_annotations:
              summary: streamapt has had no input for 15 minutes, so nothing is being watched.

  - name: an idle summary's NaN is no unusable record, but an input with no value at all is
    interval: 1m
    input_series:
      - {series: 'streamapt_records_total{job="idle", outcome="scored"}', values: 0+20x15}
      - {series: 'streamapt_records_total{job="idle", outcome="no_values"}', values: 0+30x15}
      - {series: 'streamapt_records_total{job="misspelt", outcome="scored"}', values: 0x15}
      - {series: 'streamapt_records_total{job="misspelt", outcome="no_values"}', values: 0+30x15}
    alert_rule_test:
      - alertname: StreamaptUnusableRecords
        eval_time: 15m
        exp_alerts:
          - exp_labels: {job: misspelt, severity: warning}
            exp_annotations:
              summary: Over 1% of records cannot be scored. See streamapt_records_total and the dead letters.

  - name: an Alertmanager that stays away, and not one that restarts
    interval: 1m
    input_series:
      - {series: 'streamapt_alertmanager_errors_total{job="s", alertmanager="http://gone"}', values: 0+2x10}
      - {series: 'streamapt_alertmanager_errors_total{job="s", alertmanager="http://back"}', values: 0 3 5x8}
    alert_rule_test:
      - alertname: StreamaptCannotPage
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: s, alertmanager: "http://gone", severity: critical}
            exp_annotations:
              summary: streamapt cannot send pages to http://gone. Its log says why.

  - name: a refused reload is told until a good one follows
    interval: 1m
    input_series:
      - series: streamapt_config_last_reload_successful{job="s", instance="a"}
        values: 1 0x7 1
    alert_rule_test:
      - {alertname: StreamaptReloadFailed, eval_time: 3m}
      - alertname: StreamaptReloadFailed
        eval_time: 7m
        exp_alerts:
          - exp_labels: {job: s, instance: a, severity: warning}
            exp_annotations:
              summary: a runs on its old options. Its log says what is wrong with the file.
      - {alertname: StreamaptReloadFailed, eval_time: 9m}
