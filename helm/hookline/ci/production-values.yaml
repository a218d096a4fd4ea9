# A secured broker, scaling on lag, an Ingress, network policies and monitoring.
image:
  repository: registry.example.com/hookline
imagePullSecrets: [{name: registry}]
existingSecret: hookline
secretKeys:
  kafkaClient:
    sasl.password: kafka_password
config:
  kafka:
    brokers: [kafka-0.kafka:9093, kafka-1.kafka:9093]
    prefix: hooks
    topics: [trips, '^billing\..*$']
    partitions: 12
    client:
      security.protocol: SASL_SSL
      sasl.mechanism: SCRAM-SHA-512
      sasl.username: hookline
  egress:
    allow_networks: [10.20.0.0/16, 10.30.0.7]
    deny_networks: [10.20.8.0/21, "2600:1f18:aa::/48"]
  limits:
    per_month: 3000000
  plans:
    free: {max_webhooks: 0}
extraRoots:
  existingConfigMap: private-ca
extraEnv:
  - {name: OTEL_EXPORTER_OTLP_ENDPOINT, value: "http://collector.monitoring:4318"}
keda:
  enabled: true
  topics: [billing.invoices]
api:
  autoscaling: {enabled: true}
dispatcher:
  keda: {enabled: false}
  replicaCount: 4
  priorityClassName: high
  resources:
    requests: {cpu: "1", memory: 512Mi}
    limits: {cpu: "4", memory: 1Gi}
ingress:
  enabled: true
  className: public
  hosts: [{host: hooks.example.com}]
  tls: [{hosts: [hooks.example.com], secretName: hooks-tls}]
networkPolicy:
  enabled: true
  apiFrom:
    - namespaceSelector: {matchLabels: {kubernetes.io/metadata.name: ingress}}
serviceMonitor: {enabled: true}
prometheusRule: {enabled: true}
dashboards: {enabled: true}
