# Goes with --alertmanager, or with ../prometheus/rules.yml.
# Put your own pager or chat in place of the webhook.
route:
  receiver: page
  # Not by key: the series of a query that fail together are one notification, which lists them.
  group_by: [alertname, query]
  group_wait: 30s
  # An alert that joins a group waits this long, so keep streamapt's --hold (6m) above it.
  group_interval: 5m
  repeat_interval: 4h
  routes:
    - matchers: [severity = info]
      receiver: ticket
    # With --incidents. One that turns critical is a new group, which does not wait for the old one.
    - matchers: [incident != ""]
      group_by: [alertname, incident, severity]
    # What the rules find for `serve`, and most of what they say of streamapt itself, has no query.
    - matchers: [query = ""]
      group_by: [alertname, job]
    # Likewise a group of its own, for a page that --critical raises.
    - matchers: [severity = critical]

receivers:
  - name: page
    webhook_configs:
      - url: http://127.0.0.1:5001/
        send_resolved: true
  # Changes are not worth a page. Until this is given a destination, only Alertmanager shows them.
  - name: ticket
