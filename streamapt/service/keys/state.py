"""All that is kept of one key."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import orjson
from numpy.typing import NDArray

from streamapt import Monitor
from streamapt.detect.results import Alert, Episode, Interval
from streamapt.durations import MINUTE
from streamapt.records.record import Series
from streamapt.service.histograms.monitor import HistogramMonitor
from streamapt.service.silence.presence import Presence

if TYPE_CHECKING:
    from streamapt.prometheus.queries import Query

# How much further out a value must be to replace that of a page, whose text should seldom change.
_FURTHER = 1.25
# Only records end an episode. A key that misses as many records, for this long, is gone.
_GONE_STEPS, GONE_SECONDS = 10, 10 * MINUTE
_PACE_MEMORY = 4.0  # in waits of that length
_PACED_ROWS = 32  # The end of a run is enough to tell its pace.

Key = str | None
AnyMonitor = Monitor | HistogramMonitor
# A page's labels, and when it was opened.
Identity = tuple[frozenset[tuple[str, str]], float]


class Change(NamedTuple):
    """What the metrics show of a `change` or `shape` alert."""

    time: float
    feature: str
    direction: str
    severity: float


class Said(NamedTuple):
    """What a page repeats of an alert."""

    feature: str
    value: float | str | None
    expected: Interval | None
    message: str

    @classmethod
    def of(cls, alert: Alert) -> Self:
        return cls(alert.features[0], alert.value, alert.expected, alert.message)


class Page(NamedTuple):
    """An episode or a silence, as Alertmanager is told of it. Its times are the clock's."""

    labels: Mapping[str, str]
    annotations: Mapping[str, str]
    link: str
    opened: float
    ended: float | None = None
    outcome: str = ""

    @property
    def identity(self) -> Identity:
        return frozenset(self.labels.items()), self.opened


class Reading(NamedTuple):
    """A record's score, and its values with the ranges that they were expected in."""

    score: float
    values: Mapping[str, Any]
    expected: Mapping[Any, Interval]


class KeySettings(NamedTuple):
    """All the arguments of a key's monitor, the labels that it is given, and its query."""

    options: Mapping[str, Any]
    labels: Mapping[str, str]
    query: "Query | None" = None


class KeyState:
    """A key's monitor and settings, the time of the key's latest record, and the places it takes.

    Attributes:
        first_seen: The time of its first record, unless that is older than the notes on it.
        step: The time between its last two records.
        pace: The usual wait for a record. Each gap counts by its length, so that a key which
            sends bursts has the time between bursts.
        counters: Those that the latest record declared.
        labels: The series' own, which a stored key lacks.
        changes: The latest of each kind.
        ended: The latest episode that has ended in this process.
        said: The latest alert of each kind.
        pages: Those whose end Alertmanager has yet to take.
        presence: Only where silences are watched.
        reading: The latest, and only where the metrics show it.
    """

    __slots__ = (
        "_counted",
        "changes",
        "counters",
        "ended",
        "first_seen",
        "labels",
        "last_seen",
        "monitor",
        "pace",
        "pages",
        "places",
        "presence",
        "reading",
        "said",
        "settings",
        "step",
    )

    def __init__(
        self, monitor: AnyMonitor, settings: KeySettings, last_seen: float | None = None
    ) -> None:
        self.monitor = monitor
        self.settings = settings
        self.last_seen = last_seen
        self.first_seen: float | None = None
        self.step = self.pace = 0.0
        self.places = 0
        self.counters: frozenset[str] = frozenset()
        self.labels: Mapping[str, str] = {}
        self.changes: dict[str, Change] = {}
        self.ended: Episode | None = None
        self.said: dict[str, Said] = {}
        self.pages: Sequence[Page] = ()
        self.presence: Presence | None = None
        self.reading: Reading | None = None
        self._counted = (0, 0)

    @property
    def patience(self) -> float:
        """The seconds without a record after which the key is taken to be gone."""
        return max(GONE_SECONDS, _GONE_STEPS * self.pace)

    def see(self, time: float) -> None:
        """Take the time of the key's latest record."""
        if self.last_seen is None:
            self.first_seen = time
        elif time > self.last_seen:
            self.step = time - self.last_seen
            if self.step != self.pace:
                gap = min(self.step, self.patience)
                self.pace += (gap - self.pace) * gap / (gap + _PACE_MEMORY * self.pace)
        self.last_seen = time

    def see_run(self, times: NDArray) -> None:
        """Like `see` for each of some times. A NaN stands for none."""
        known = times[~np.isnan(times)]
        if len(known) > _PACED_ROWS:
            self.see(known.item(0))
            self.last_seen = known.item(-_PACED_ROWS - 1)
        for time in known[-_PACED_ROWS:].tolist():
            self.see(time)

    def keep_alerts(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            self.said[alert.kind] = Said.of(alert)
            time = self.last_seen if alert.time is None else alert.time
            if alert.kind != "point" and time is not None:
                change = Change(time, alert.features[0], alert.direction, alert.severity)
                self.changes[alert.kind] = change

    def keep_reading(self, reading: Reading) -> None:
        """A fault often grows after its alert, as a rate's does. Its page gets the new value."""
        self.reading = reading
        if (said := self.said.get("point")) is None:
            return
        value, expected = reading.values.get(said.feature), reading.expected.get(said.feature)
        is_further = _excess(value, expected) > _FURTHER * _excess(said.value, said.expected)
        if is_further and self.monitor.episode:
            self.said["point"] = said._replace(value=value, expected=expected)

    def forget_alerts(self) -> None:
        """Show no change and no silence that has been found so far."""
        self.changes.clear()
        if self.presence is not None:
            self.presence.absences.clear()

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
        names = "first_seen", "step", "pace", "labels", "changes", "said", "pages"
        notes = {name: getattr(self, name) for name in names}
        notes["presence"] = self.presence and self.presence.to_plain()
        return orjson.dumps(notes, default=list, option=orjson.OPT_SERIALIZE_NUMPY)

    def read_notes(self, data: bytes) -> None:
        notes: dict[str, Any] = orjson.loads(data)
        self.step, self.labels = notes["step"], notes["labels"]
        self.changes = {kind: Change(*change) for kind, change in notes["changes"].items()}
        # The first notes had none of these four.
        self.pace = notes.get("pace", self.step)
        self.first_seen = notes.get("first_seen")
        self.said = {kind: Said(*said) for kind, said in notes.get("said", {}).items()}
        self.pages = [Page(*page) for page in notes.get("pages", ())]
        self.presence = notes["presence"] and Presence.from_plain(notes["presence"])


def _excess(value: object, expected: Interval | None) -> float:
    """How far a value lies outside its range."""
    if not (isinstance(value, float) and math.isfinite(value) and expected):
        return 0.0
    return max(expected[0] - value, value - expected[1], 0.0)
