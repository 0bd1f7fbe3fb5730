"""Streaming anomaly and change detection with Markov adaptive Pólya trees."""
