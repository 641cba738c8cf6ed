# Kafka, the consumer and two networks: two real probers that measure the way between their
# containers, and two simulated producers. From the host, Kafka is on 127.0.0.1:9092 and the page
# on 127.0.0.1:8080.
x-sak: &sak
  build: .
  restart: unless-stopped
  environment:
    SAK_BOOTSTRAP: kafka:19092
  depends_on:
    kafka:
      condition: service_healthy

services:
  kafka:
    image: apache/kafka:4.2.1
    ports: ["127.0.0.1:9092:9092"]
    # Any one KAFKA_ setting replaces the image's whole default configuration.
    environment:
      KAFKA_NODE_ID: 1
      KAFKA_PROCESS_ROLES: broker,controller
      KAFKA_CONTROLLER_QUORUM_VOTERS: 1@kafka:9093
      KAFKA_CONTROLLER_LISTENER_NAMES: CONTROLLER
      KAFKA_LISTENERS: HOST://:9092,INTERNAL://:19092,CONTROLLER://:9093
      KAFKA_ADVERTISED_LISTENERS: HOST://127.0.0.1:9092,INTERNAL://kafka:19092
      KAFKA_LISTENER_SECURITY_PROTOCOL_MAP: HOST:PLAINTEXT,INTERNAL:PLAINTEXT,CONTROLLER:PLAINTEXT
      KAFKA_INTER_BROKER_LISTENER_NAME: INTERNAL
      KAFKA_LOG_DIRS: /var/lib/kafka/data
      KAFKA_OFFSETS_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_REPLICATION_FACTOR: 1
      KAFKA_TRANSACTION_STATE_LOG_MIN_ISR: 1
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_REPLICATION_FACTOR: 1
      KAFKA_SHARE_COORDINATOR_STATE_TOPIC_MIN_ISR: 1
      KAFKA_GROUP_INITIAL_REBALANCE_DELAY_MS: 0
    volumes: ["kafka:/var/lib/kafka/data"]
    healthcheck:
      test: /opt/kafka/bin/kafka-broker-api-versions.sh --bootstrap-server kafka:19092
      interval: 5s
      timeout: 15s
      retries: 20

  consumer:
    <<: *sak
    command: run --instance consumer --http 0.0.0.0:8080 --topic containers --topic sak.measurements=examples/topology.json
    ports: ["127.0.0.1:8080:8080"]

  prober-a:
    <<: *sak
    command: probe --topic containers --name prober-a prober-b

  prober-b:
    <<: *sak
    command: probe --topic containers --name prober-b prober-a

  producer:
    <<: *sak
    command: simulate --topology examples/topology.json --rate 50 --seed 1

  markov-producer:
    <<: *sak
    command: simulate --topology examples/topology.json --rate 50 --seed 2 --sequence markov

volumes:
  kafka:
