apiVersion: 1
providers:
  - name: online-submod
    type: file
    options:
      path: /etc/grafana/dashboards
