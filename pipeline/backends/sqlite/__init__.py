"""One machine with no Kafka: records, state and alerts in one SQLite database."""
