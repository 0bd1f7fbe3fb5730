"""All that is kept of one key."""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import orjson
from numpy.typing import NDArray

from streamapt import Monitor
from streamapt.detect.detector import Detector
from streamapt.detect.results import Alert, Interval
from streamapt.durations import MINUTE
from streamapt.records.record import Series
from streamapt.service.histograms.monitor import MAGIC, HistogramMonitor
from streamapt.service.keys.notes import Change, Finding, Incident, Key, LastAlert, Page, Slot
from streamapt.service.silence.presence import Presence

if TYPE_CHECKING:
    from streamapt.prometheus.queries import Query

# How much further out a value must be to replace that of a page, whose text should seldom change.
_FURTHER = 1.25
# Only records end an episode. A key that misses as many records, for this long, is gone.
_GONE_STEPS, GONE_SECONDS = 10, 10 * MINUTE
_PACE_MEMORY = 4.0  # in waits of that length
_PACED_ROWS = 32  # The end of a run is enough to tell its pace.


class Reading(NamedTuple):
    """A record's score, and its values with the ranges that they were expected in."""

    score: float
    values: Mapping[str, Any]
    expected: Mapping[Any, Interval]


class KeySettings(NamedTuple):
    """All the arguments of a key's monitor, the labels that it is given, and its query.

    Attributes:
        accepts_at: In order, the ends of the windows after which its level is the new normal.
    """

    options: Mapping[str, Any]
    labels: Mapping[str, str]
    query: "Query | None" = None
    accepts_at: Sequence[float] = ()


class KeyState:
    """A key's monitor and settings, the time of the key's latest record, and the places it takes.

    Attributes:
        monitor: It is one of the next two, as the key's first value decides.
        of_numbers: The monitor, if it watches plain values, which it can take in bulk.
        of_histograms: The monitor, if it watches a distribution.
        first_seen: The time of its first record, unless that is older than the notes on it.
        step: The time between its last two records.
        pace: The usual wait for a record. Each gap counts by its length, so that a key which
            sends bursts has the time between bursts.
        counters: Those that the latest record declared.
        labels: The series' own, which a stored key lacks.
        changes: The latest of each kind.
        last_alerts: The latest of each kind.
        findings: Its open entries in the ledger.
        ungrouped: Those that ended before they had an incident.
        incident: The latest that any of them was put in.
        heard_at: When, by `time.monotonic`, a commit last had a record of it.
        pages: Those whose end Alertmanager has yet to take.
        presence: Only where silences are watched.
        reading: The latest, and only where the metrics show it.
    """

    __slots__ = (
        "_counted",
        "changes",
        "counters",
        "findings",
        "first_seen",
        "heard_at",
        "incident",
        "labels",
        "last_alerts",
        "last_seen",
        "monitor",
        "of_histograms",
        "of_numbers",
        "pace",
        "pages",
        "places",
        "presence",
        "reading",
        "settings",
        "step",
        "ungrouped",
    )

    monitor: Detector
    of_numbers: Monitor | None
    of_histograms: HistogramMonitor | None

    def __init__(
        self,
        settings: KeySettings,
        snapshot: bytes = b"",
        last_seen: float | None = None,
        **options: Any,
    ) -> None:
        """With a new monitor, or with one that is restored as `restore` does."""
        if snapshot:
            self.restore(snapshot, **options)
        else:
            self._watch_numbers(Monitor(**settings.options))
        self.settings = settings
        self.last_seen = last_seen
        self.first_seen: float | None = None
        self.step = self.pace = 0.0
        self.places = 0
        self.counters: frozenset[str] = frozenset()
        self.labels: Mapping[str, str] = {}
        self.changes: dict[str, Change] = {}
        self.last_alerts: dict[str, LastAlert] = {}
        self.findings: dict[Slot, Finding] = {}
        self.ungrouped: list[Finding] = []
        self.incident: Incident | None = None
        self.heard_at: float | None = None
        self.pages: Sequence[Page] = ()
        self.presence: Presence | None = None
        self.reading: Reading | None = None
        self._counted = (0, 0)

    @property
    def patience(self) -> float:
        """The seconds without a record after which the key is taken to be gone."""
        return max(GONE_SECONDS, _GONE_STEPS * self.pace)

    @property
    def gone_at(self) -> float:
        """The record time at which the key is taken to be gone, unless it reports again."""
        return (self.last_seen or 0.0) + self.patience

    def restore(self, snapshot: bytes, **options: Any) -> None:
        """Take a monitor of either kind. Raises `ValueError` if the options do not fit it."""
        if snapshot.startswith(MAGIC):
            self.watch_histograms(HistogramMonitor.from_bytes(snapshot, **options))
        else:
            self._watch_numbers(Monitor.from_bytes(snapshot, **options))

    def watch_histograms(self, monitor: HistogramMonitor) -> None:
        self.monitor, self.of_numbers, self.of_histograms = monitor, None, monitor

    def _watch_numbers(self, monitor: Monitor) -> None:
        self.monitor, self.of_numbers, self.of_histograms = monitor, monitor, None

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
            self.last_alerts[alert.kind] = LastAlert.of(alert)
            time = self.last_seen if alert.time is None else alert.time
            if alert.kind != "point" and time is not None:
                change = Change(time, alert.features[0], alert.direction, alert.severity)
                self.changes[alert.kind] = change

    def keep_reading(self, reading: Reading) -> None:
        """A fault often grows after its alert, as a rate's does. Its page gets the new value."""
        self.reading = reading
        if (last := self.last_alerts.get("point")) is None:
            return
        value, expected = reading.values.get(last.feature), reading.expected.get(last.feature)
        is_further = _excess(value, expected) > _FURTHER * _excess(last.value, last.expected)
        if is_further and self.monitor.episode:
            self.last_alerts["point"] = last._replace(value=value, expected=expected)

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
        names = "first_seen", "step", "pace", "labels", "changes", "pages", "incident"
        notes = {name: getattr(self, name) for name in names}
        notes["said"] = self.last_alerts
        notes["findings"] = [each.to_plain() for each in (*self.findings.values(), *self.ungrouped)]
        notes["presence"] = self.presence and self.presence.to_plain()
        return orjson.dumps(notes, default=list, option=orjson.OPT_SERIALIZE_NUMPY)

    def read_notes(self, key: Key, data: bytes) -> None:
        notes: dict[str, Any] = orjson.loads(data)
        self.step, self.labels = notes["step"], notes["labels"]
        self.changes = {kind: Change(*change) for kind, change in notes["changes"].items()}
        # Earlier formats lack some of what follows.
        self.pace = notes.get("pace", self.step)
        self.first_seen = notes.get("first_seen")
        self.last_alerts = {kind: LastAlert(*x) for kind, x in notes.get("said", {}).items()}
        self.pages = [Page.from_plain(page) for page in notes.get("pages", ())]
        if "findings" in notes:
            findings = [Finding.from_plain(key, each) for each in notes["findings"]]
        else:
            findings = [Finding.of_page(key, page) for page in self.pages if page.ended is None]
        self.findings = {each.slot: each for each in findings if not each.outcome}
        self.ungrouped = [each for each in findings if each.outcome]
        self.incident = Incident.from_plain(notes["incident"]) if notes.get("incident") else None
        self.presence = notes["presence"] and Presence.from_plain(notes["presence"])


def _excess(value: object, expected: Interval | None) -> float:
    """How far a value lies outside its range."""
    if not (isinstance(value, float) and math.isfinite(value) and expected):
        return 0.0
    return max(expected[0] - value, value - expected[1], 0.0)
