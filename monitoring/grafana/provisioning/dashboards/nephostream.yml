apiVersion: 1
providers:
  - name: nephostream
    type: file
    options:
      path: /var/lib/grafana/dashboards/nephostream  # put dashboard.json here
