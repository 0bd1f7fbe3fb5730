"""The process that a service runs in: its logs, its memory and its limits."""
