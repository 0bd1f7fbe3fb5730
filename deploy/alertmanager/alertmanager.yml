# Goes with ../prometheus/rules.yml. Put your own pager or chat in place of the webhook.
route:
  receiver: page
  # Not by key: series that fail together are one notification, which lists them.
  group_by: [alertname, job]
  group_wait: 30s
  group_interval: 5m
  repeat_interval: 4h
  routes:
    - matchers: [severity = info]
      receiver: ticket

receivers:
  - name: page
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true
  # Changes are not worth a page. Until this is given a destination, only Alertmanager shows them.
  - name: ticket
