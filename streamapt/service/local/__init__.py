"""The service in one process, on a pipe or on Prometheus, with its state in a file."""
