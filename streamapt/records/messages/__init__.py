"""The payloads of Kafka messages to records."""
