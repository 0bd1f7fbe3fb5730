"""Asking Prometheus, or a server with its API, for the series of queries."""
