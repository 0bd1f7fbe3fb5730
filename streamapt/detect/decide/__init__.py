"""Which findings become alerts, and when an episode ends."""
