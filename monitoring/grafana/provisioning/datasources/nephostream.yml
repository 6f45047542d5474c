apiVersion: 1
datasources:
  - name: Station Prometheus
    uid: nephostream-prometheus
    type: prometheus
    access: proxy
    url: http://127.0.0.1:9090
    jsonData:
      timeInterval: 15s
      manageAlerts: true  # shows Prometheus's rules under Alerting
