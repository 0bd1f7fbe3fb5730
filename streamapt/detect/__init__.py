"""From densities to decisions. Knows nothing of I/O, river, Kafka or clocks."""

MAX_FEATURES = 1000
"""The most distinct features that one monitor keeps, which is what bounds its memory."""
