# A demonstration on one machine: docker compose -f deploy/compose.yaml up --build
# Grafana is then at http://localhost:3000, Prometheus on port 9090 and Alertmanager on 9093.
name: streamapt

x-streamapt: &streamapt
  build:
    context: ..
    dockerfile: deploy/Dockerfile
  restart: on-failure
  depends_on:
    create-topic:
      condition: service_completed_successfully

services:
  kafka:
    image: apache/kafka:4.3.1
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 10s
      timeout: 20s
      retries: 12

  create-topic:
    image: apache/kafka:4.3.1
    entrypoint: /opt/kafka/bin/kafka-topics.sh
    command: --bootstrap-server kafka:9092 --create --if-not-exists --topic metrics --partitions 4
    depends_on:
      kafka:
        condition: service_healthy

  producer:
    <<: *streamapt
    init: true
    entrypoint: [python, /producer.py, "kafka:9092", metrics]
    volumes:
      - ./producer.py:/producer.py:ro

  # Add --scale streamapt=2 to see the partitions shared out.
  streamapt:
    <<: *streamapt
    environment:
      STREAMAPT_BROKERS: kafka:9092
      STREAMAPT_TOPIC: metrics
      STREAMAPT_ALERTS_TOPIC: alerts
      STREAMAPT_GROUP: streamapt
      STREAMAPT_SERIES_METRICS: "True"
    stop_grace_period: 30s

  prometheus:
    image: prom/prometheus:v3.5.0
    ports:
      - 127.0.0.1:9090:9090
    volumes:
      - ./prometheus:/etc/prometheus:ro

  alertmanager:
    image: prom/alertmanager:v0.28.1
    ports:
      - 127.0.0.1:9093:9093
    volumes:
      - ./alertmanager:/etc/alertmanager:ro

  grafana:
    image: grafana/grafana:12.1.0
    ports:
      - 127.0.0.1:3000:3000
    environment:
      GF_AUTH_ANONYMOUS_ENABLED: "true"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /dashboards/streamapt.json
    volumes:
      - ./grafana/datasource.yml:/etc/grafana/provisioning/datasources/streamapt.yml:ro
      - ./grafana/provider.yml:/etc/grafana/provisioning/dashboards/streamapt.yml:ro
      - ./grafana/dashboard.json:/dashboards/streamapt.json:ro
