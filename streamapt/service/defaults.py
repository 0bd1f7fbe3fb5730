"""The defaults that the command line shows, in a module that is quick to import."""

MAX_KEYS = 20_000
KEY_IDLE = 86_400.0
SNAPSHOT_INTERVAL = 3600.0
