"""Paging through Alertmanager, with no Prometheus in between."""
