"""One monitor per key: feeding them, and snapshots from which they can be rebuilt."""
