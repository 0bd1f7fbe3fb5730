"""The defaults that the command line shows, in a module that is quick to import."""

MAX_KEYS = 20_000
KEY_IDLE = 86_400.0
SNAPSHOT_INTERVAL = 3600.0
# An alert that joins a group waits for Alertmanager's `group_interval`, by default five minutes.
# The minute on top is Prometheus' default time between scrapes.
HOLD = 360.0

# The labels that streamapt sets, and those to which Prometheus gives a meaning.
OUR_LABELS = frozenset(
    (
        "key",
        "kind",
        "view",
        "feature",
        "direction",
        "query",
        "alertname",
        "alertstate",
        "le",
        "quantile",
    )
)
