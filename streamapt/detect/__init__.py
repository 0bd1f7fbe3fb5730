"""From densities to decisions. Knows nothing of I/O, river, Kafka or clocks."""
