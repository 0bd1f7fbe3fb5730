apiVersion: 1
providers:
  - name: streamapt
    type: file
    options:
      path: /dashboards
