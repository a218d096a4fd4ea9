# The least that runs on Kafka. The Secret holds operator_key, encryption_keys and PostgreSQL's ledger_url.
existingSecret: hookline
config:
  kafka:
    brokers: kafka:9092
