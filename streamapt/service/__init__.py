"""Monitors as a service: one per key, with durable state and metrics, on a pipe or on Kafka."""
