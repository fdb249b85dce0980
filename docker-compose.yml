# A whole market on one machine. Only the portal is published, on loopback. See docs/deployment.md.
name: gridclear

x-environment: &environment
  GRIDCLEAR_KAFKA: kafka:9092
  GRIDCLEAR_DATABASE_URL: postgresql://gridclear:${POSTGRES_PASSWORD:-gridclear}@postgres:5432/${DATABASE_NAME:-gridclear}
  GRIDCLEAR_REDIS_URL: redis://:${REDIS_PASSWORD:-gridclear}@redis:6379/0
  GRIDCLEAR_NAMESPACE: ${GRIDCLEAR_NAMESPACE:-gridclear}
  GRIDCLEAR_PARTITIONS: ${GRIDCLEAR_PARTITIONS:-4}
  GRIDCLEAR_METRICS_HOST: 0.0.0.0
  GRIDCLEAR_METRICS_PORT: "9100"
  GRIDCLEAR_LOG_FORMAT: json
  OTEL_EXPORTER_OTLP_ENDPOINT: ${OTEL_EXPORTER_OTLP_ENDPOINT:-}

x-container: &container
  image: gridclear:local
  pull_policy: never
  environment: *environment
  init: true
  read_only: true
  tmpfs: [/tmp]
  cap_drop: [ALL]
  security_opt: ["no-new-privileges:true"]

x-service: &service
  <<: *container
  restart: unless-stopped
  stop_grace_period: 45s
  depends_on:
    migrate: {condition: service_completed_successfully}
  healthcheck:
    test: [CMD, python, -c, "import urllib.request; urllib.request.urlopen('http://127.0.0.1:9100/readyz', timeout=4)"]
    interval: 10s
    timeout: 5s
    start_period: 90s

services:
  kafka:
    image: apache/kafka:4.4.0
    restart: unless-stopped
    environment:
      KAFKA_NODE_ID: "1"
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_LISTENERS: PLAINTEXT://:9092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: PLAINTEXT://kafka:9092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: PLAINTEXT:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@localhost:9093
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_AUTO_CREATE_TOPICS_ENABLE: "false"
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: "1"
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: "1"
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: "0"
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: [CMD, /opt/kafka/bin/kafka-topics.sh, --bootstrap-server, "kafka:9092", --list]
      interval: 15s
      timeout: 20s
      start_period: 90s

  redis:
    image: redis:7
    restart: unless-stopped
    command: [redis-server, --save, "", --requirepass, "${REDIS_PASSWORD:-gridclear}"]
    environment:
      REDISCLI_AUTH: ${REDIS_PASSWORD:-gridclear}
    healthcheck:
      test: [CMD-SHELL, redis-cli ping | grep -q PONG]
      interval: 5s

  postgres:
    image: postgres:15
    restart: unless-stopped
    command: [postgres, -c, max_connections=200]
    environment:
      POSTGRES_USER: gridclear
      POSTGRES_PASSWORD: ${POSTGRES_PASSWORD:-gridclear}
    volumes: ["postgres:/var/lib/postgresql/data"]
    healthcheck:
      test: [CMD, pg_isready, -h, 127.0.0.1, -U, gridclear]
      interval: 5s
      start_period: 60s

  migrate:
    <<: *container
    build: .
    command: [migrate]
    volumes: ["backups:/data"] # for `docker compose run --rm migrate backup FILE`
    depends_on:
      kafka: {condition: service_healthy}
      redis: {condition: service_healthy}
      postgres: {condition: service_healthy}

  # Replicas of prudentials share its partitions, and those of feeds the meter data.
  # A second replica of any other service is a standby.
  prudentials:
    <<: *service
    command: [serve, prudentials]
    deploy: {replicas: 2}
  reallocations:
    <<: *service
    command: [serve, reallocations]
  settlement:
    <<: *service
    command: [serve, settlement]
  registry:
    <<: *service
    command: [serve, registry]
  auction:
    <<: *service
    command: [serve, auction]
  futures:
    <<: *service
    command: [serve, futures]
  capacity:
    <<: *service
    command: [serve, capacity]
  feeds:
    <<: *service
    command: [serve, feeds]
    environment:
      <<: *environment
      GRIDCLEAR_FEED_URL: ${GRIDCLEAR_FEED_URL:-}
      GRIDCLEAR_FEED_ARCHIVE_URL: ${GRIDCLEAR_FEED_ARCHIVE_URL:-}
      GRIDCLEAR_FEED_P5MIN_URL: ${GRIDCLEAR_FEED_P5MIN_URL:-}
      GRIDCLEAR_FEED_PREDISPATCH_URL: ${GRIDCLEAR_FEED_PREDISPATCH_URL:-}
      GRIDCLEAR_FEED_SEVEN_DAY_URL: ${GRIDCLEAR_FEED_SEVEN_DAY_URL:-}
      GRIDCLEAR_FEED_FOLDER: ${GRIDCLEAR_FEED_FOLDER:-}
    volumes: ["${INCOMING:-incoming}:/incoming:ro"]
  gateway:
    <<: *service
    command: [serve, gateway]
    environment:
      <<: *environment
      GRIDCLEAR_HTTP_HOST: 0.0.0.0
      GRIDCLEAR_HTTP_PORT: "8000"
      GRIDCLEAR_HTTP_PUBLIC_URL: ${GRIDCLEAR_HTTP_PUBLIC_URL:-}
      GRIDCLEAR_HTTP_PROXIES: ${GRIDCLEAR_HTTP_PROXIES:-}
      GRIDCLEAR_WEBHOOK_KEY: ${GRIDCLEAR_WEBHOOK_KEY:-}
      GRIDCLEAR_SMTP_HOST: ${GRIDCLEAR_SMTP_HOST:-}
      GRIDCLEAR_SMTP_PORT: ${GRIDCLEAR_SMTP_PORT:-}
      GRIDCLEAR_SMTP_SECURITY: ${GRIDCLEAR_SMTP_SECURITY:-}
      GRIDCLEAR_SMTP_USER: ${GRIDCLEAR_SMTP_USER:-}
      GRIDCLEAR_SMTP_PASSWORD: ${GRIDCLEAR_SMTP_PASSWORD:-}
      GRIDCLEAR_SMTP_FROM: ${GRIDCLEAR_SMTP_FROM:-}
    ports: ["127.0.0.1:8000:8000"]

volumes:
  backups:
  incoming:
  kafka:
  postgres:
