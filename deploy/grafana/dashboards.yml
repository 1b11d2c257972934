apiVersion: 1
providers:
  - name: streamreg
    type: file
    options:
      path: /var/lib/grafana/dashboards
