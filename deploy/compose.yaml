# Hookline on Kafka and PostgreSQL, with traces, metrics and dashboards. It is for one developer's machine: every
# port is published on loopback only. docs/deploying.md has the commands.
name: hookline

services:
  hookline:
    build: {context: .., dockerfile: deploy/Dockerfile}
    environment:
      HOOKLINE_PUBLIC_URL: http://localhost:8080
      HOOKLINE_CONSOLE__TRACE_URL: http://localhost:16686/trace/{trace_id}
      HOOKLINE_OPERATOR_KEY: ${HOOKLINE_KEY:?make one with openssl rand -hex 32}
      HOOKLINE_ENCRYPTION_KEYS: ${HOOKLINE_ENCRYPTION_KEYS:?make one with openssl rand -base64 32}
      HOOKLINE_KAFKA__BROKERS: kafka:19092
      HOOKLINE_KAFKA__TOPICS: ^events\..*
      HOOKLINE_KAFKA__PARTITIONS: "6"
      HOOKLINE_LEDGER__URL: postgres://hookline:hookline@postgres/hookline
      HOOKLINE_EGRESS__ALLOW_HTTP: ${HOOKLINE_EGRESS__ALLOW_HTTP:-false}
      HOOKLINE_EGRESS__ALLOW_NETWORKS: ${HOOKLINE_EGRESS__ALLOW_NETWORKS:-}
      OTEL_EXPORTER_OTLP_ENDPOINT: http://jaeger:4318
      OTEL_METRICS_EXPORTER: none # Prometheus scrapes them.
    read_only: true
    cap_drop: [ALL]
    security_opt: ["no-new-privileges:true"]
    tmpfs: [/tmp]
    restart: unless-stopped
    stop_grace_period: 345s
    depends_on:
      kafka: {condition: service_healthy}
      postgres: {condition: service_healthy}
    # It is the default of `instance`, which should be stable.
    hostname: hookline
    ports: ["127.0.0.1:8080:8080"]
    volumes: ["hookline:/var/lib/hookline"]

  kafka:
    image: apache/kafka:4.1.0
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_INTER_BROKER_LISTENER_NAME: COMPOSE
      KAFKA_LISTENERS: COMPOSE://:19092,HOST://:9092,CONTROLLER://localhost:9093
      KAFKA_ADVERTISED_LISTENERS: COMPOSE://kafka:19092,HOST://127.0.0.1:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: COMPOSE:PLAINTEXT,HOST:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      # A lone broker has nobody to hand over to, and Kafka drops the end of a transaction for a partition with no leader.
      KAFKA_CONTROLLED_SHUTDOWN_ENABLE: "false"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
    ports: ["127.0.0.1:9092:9092"]
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-cluster.sh, cluster-id, --bootstrap-server, "kafka:19092"]
      interval: 10s
      timeout: 20s
      retries: 12

  postgres:
    image: postgres:17-alpine
    environment:
      POSTGRES_USER: hookline
      POSTGRES_PASSWORD: hookline
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      # Over TCP, which the server that first fills the folder does not listen on.
      test: [CMD, pg_isready, --host, 127.0.0.1, --username, hookline]
      interval: 2s
      retries: 30

  jaeger:
    image: jaegertracing/jaeger:2.10.0
    ports: ["127.0.0.1:16686:16686"]

  prometheus:
    image: prom/prometheus:v3.5.0
    ports: ["127.0.0.1:9090:9090"]
    volumes:
      - ./prometheus/prometheus.yaml:/etc/prometheus/prometheus.yml:ro
      - ./prometheus/alerts.yaml:/etc/prometheus/alerts.yaml:ro

  grafana:
    image: grafana/grafana:12.1.0
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      # A trace opens in Explore, which a Viewer may not use without this. A Viewer still cannot save.
      GF_USERS_VIEWERS_CAN_EDIT: "true"
    ports: ["127.0.0.1:3000:3000"]
    volumes:
      - ./grafana/provisioning:/etc/grafana/provisioning:ro
      - ./grafana/dashboards:/var/lib/grafana/dashboards:ro

volumes:
  hookline:
  kafka:
  postgres:
