"""The engine that `scan`, `watch` and `serve` all run, from records to one commit."""
