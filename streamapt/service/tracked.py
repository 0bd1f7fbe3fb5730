"""All that is kept of one key."""

from collections.abc import Mapping
from typing import Any

import orjson

from streamapt import Monitor
from streamapt.records.record import Series
from streamapt.service.presence import Presence

Key = str | None


class Tracked:
    """A key's monitor, the time of the key's latest record, and the places it takes.

    Attributes:
        counters: Those that the latest record declared.
        labels: The series' own, which a stored key lacks.
        presence: Only where silences are watched.
    """

    __slots__ = ("_counted", "counters", "labels", "last_seen", "monitor", "places", "presence")

    def __init__(self, monitor: Monitor, last_seen: float | None = None) -> None:
        self.monitor = monitor
        self.last_seen = last_seen
        self.places = 0
        self.counters: frozenset[str] = frozenset()
        self.labels: Mapping[str, str] = {}
        self.presence: Presence | None = None
        self._counted = (0, 0)

    def labelled(self, key: Key) -> Key:
        """The key as its records have it."""
        return Series.of(key, self.labels, self.counters) if key and self.labels else key

    def take_counts(self) -> tuple[int, int]:
        """The monitor's refits and skipped values since the last call."""
        refits, skipped = self._counted
        self._counted = (self.monitor.n_refits, self.monitor.n_skipped)
        return self._counted[0] - refits, self._counted[1] - skipped

    def notes(self) -> bytes:
        """What has to be stored besides the monitor."""
        return orjson.dumps({"labels": self.labels, "presence": self.presence}, default=list)

    def read_notes(self, data: bytes) -> None:
        notes: dict[str, Any] = orjson.loads(data)
        self.labels = notes["labels"]
        self.presence = notes["presence"] and Presence.from_plain(notes["presence"])
