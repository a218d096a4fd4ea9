# Argo CD, with a Secret that an ExternalSecret of wave -2 makes, and PostgreSQL behind a proxy in each pod that needs it.
existingSecret: hookline
config:
  kafka:
    brokers: kafka:9092
setup:
  annotations:
    argocd.argoproj.io/hook: Sync
    argocd.argoproj.io/sync-wave: "-1"
  sidecars: &proxy
    - name: database-proxy
      image: gcr.io/cloud-sql-connectors/cloud-sql-proxy:2.18.0
      args: [--port=5432, "PROJECT:REGION:INSTANCE"]
      resources:
        requests: {cpu: 50m, memory: 64Mi}
        limits: {cpu: "1", memory: 128Mi}
api:
  sidecars: *proxy
ledger:
  sidecars: *proxy
