# Mount deploy/grafana/provisioning at /etc/grafana/provisioning, and deploy/grafana/dashboards at the path below.
apiVersion: 1
providers:
  - name: hookline
    folder: Hookline
    type: file
    options:
      path: /var/lib/grafana/dashboards
