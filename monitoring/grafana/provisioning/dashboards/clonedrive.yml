apiVersion: 1
providers:
  - name: clonedrive
    type: file
    options: { path: /etc/grafana/dashboards }
