# Secrets from the values, gRPC through a Gateway, a proxy, scaling on CPU, and objects that exist already.
config:
  operator_key: not-a-real-operator-key
  encryption_keys: [bm90LWEtcmVhbC1lbmNyeXB0aW9uLWtleS0wMDAwMDA=]
  kafka:
    brokers: kafka:9092
    client:
      security.protocol: SASL_SSL
      sasl.mechanism: PLAIN
      sasl.username: hookline
      sasl.password: not-a-real-password
  ledger:
    url: postgres://hookline:not-a-real-password@postgres/hookline
  egress:
    proxy: http://hookline:not-a-real-password@proxy:3128
extraRoots:
  existingSecret: private-ca
autoscaling:
  enabled: true
httpRoute:
  enabled: true
  parentRefs: [{name: public, namespace: gateways}]
  hostnames: [hooks.example.com]
  timeouts: {request: 330s}
service:
  appProtocol: kubernetes.io/h2c
