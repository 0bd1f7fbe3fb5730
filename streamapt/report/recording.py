"""What a report needs to remember of a scan."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

from streamapt.detect.results import Alert, Episode
from streamapt.records import Record
from streamapt.records.record import Histogram
from streamapt.report.histograms import Histograms
from streamapt.report.spool import Series, Spool

MAX_ALERTS = 5000
MAX_EPISODES = 100  # of one key
_MAX_CATEGORIES = 20
_OTHER = "(other)"
_NO_RANGE = (math.nan, math.nan)


class Judged(Protocol):
    """As much of a `Result` as is recorded."""

    @property
    def score(self) -> float: ...
    @property
    def expected(self) -> Any: ...
    @property
    def alerts(self) -> Sequence[Alert]: ...


@dataclass
class Feature:
    """One feature of one key. A categorical one stores positions in `categories` as its values.

    A distribution has `histograms` in place of a series.
    """

    series: Series = field(default_factory=Series)
    categories: dict[str, int] = field(default_factory=dict)
    histograms: Histograms | None = None
    n_alerts: int = 0

    def code(self, category: str) -> int:
        if category not in self.categories and len(self.categories) >= _MAX_CATEGORIES:
            category = _OTHER
        return self.categories.setdefault(category, len(self.categories))


class Span(NamedTuple):
    """An episode, and its first and last row in this scan."""

    first: int
    last: int
    episode: Episode


@dataclass
class Track:
    """Everything recorded of one key."""

    key: str | None
    n_rows: int = 0
    peak: float = 0.0
    severity: float = 0.0  # of its gravest alert
    n_alerts: Counter[str] = field(default_factory=Counter)
    scores: Series = field(default_factory=Series)
    spans: list[Span] = field(default_factory=list)
    features: dict[str, Feature] = field(default_factory=dict)


class Sighting(NamedTuple):
    """An alert and its row in this scan, which is not its index if the monitor was resumed."""

    key: str | None
    number: int  # among its key's alerts
    row: int
    alert: Alert

    @property
    def since(self) -> int:
        """The row of the estimated start."""
        since = self.alert.index if self.alert.since is None else self.alert.since
        return max(self.row - (self.alert.index - since), 0)

    @property
    def since_time(self) -> float | None:
        """The time of the estimated start."""
        return self.alert.since_time or self.alert.time


class Place(NamedTuple):
    """The incident that an alert is in, and what its alerts are listed by."""

    incident: str
    rank: Any


class Recording:
    """Takes each record with its result. Rows go to a temporary file, and memory stays flat.

    Args:
        query_of: The name of a key's query, or "".
    """

    def __init__(
        self,
        categorical: Collection[str] = (),
        query_of: Callable[[str | None], str] = lambda key: "",
    ) -> None:
        self.query_of = query_of
        self.spool = Spool()
        self.tracks: dict[str | None, Track] = {}
        self._categorical = frozenset(categorical)
        self._sightings: list[Sighting] = []
        self._places: dict[tuple[str | None, Alert], Place] = {}

    def add(self, record: Record, result: Judged) -> None:
        track = self._track(record.key)
        row, time = track.n_rows, math.nan if record.time is None else record.time
        track.n_rows += 1
        track.peak = max(track.peak, result.score)
        self.spool.append(track.scores, (row, time, result.score, *_NO_RANGE))

        ranges = result.expected
        expected = ranges if isinstance(ranges, dict) else {}
        for name, value in record.values.items():
            if isinstance(value, Histogram):
                feature = _feature(track, name)
                feature.histograms = feature.histograms or Histograms()
                feature.histograms.add(self.spool, row, value)
            elif name in self._categorical and value is not None:
                feature = _feature(track, name)
                self.spool.append(feature.series, (row, time, feature.code(str(value)), *_NO_RANGE))
            elif isinstance(value, float) and math.isfinite(value):
                low, high = expected.get(name, _NO_RANGE)
                self.spool.append(_feature(track, name).series, (row, time, value, low, high))

        for alert in result.alerts:
            self.add_alert(record.key, alert)

    def add_alert(self, key: str | None, alert: Alert) -> None:
        """An alert at a key's latest row, or after it, as a silence is."""
        track = self._track(key)
        self._sightings.append(
            Sighting(key, track.n_alerts.total(), max(track.n_rows - 1, 0), alert)
        )
        track.n_alerts[alert.kind] += 1
        track.severity = max(track.severity, alert.severity)
        for name in alert.features[:1]:
            _feature(track, name).n_alerts += 1
        if len(self._sightings) >= 2 * MAX_ALERTS:
            self._sightings = self.sightings()

    def add_episode(self, key: str | None, episode: Episode, n_rows: int) -> None:
        """One that began so many rows before the key's latest, and ends there or is still open."""
        if (track := self.tracks.get(key)) and (last := track.n_rows - 1) >= 0:
            track.spans.append(Span(max(last - n_rows, 0), last, episode))
            if len(track.spans) > MAX_EPISODES:
                track.spans.remove(min(track.spans, key=lambda span: span.episode.peak))

    def place(self, key: str | None, alert: Alert, incident: str, rank: Any) -> None:
        """Say which incident an alert would have paged in."""
        self._places[key, alert] = Place(incident, rank)

    def place_of(self, sighting: Sighting) -> Place | None:
        return self._places.get((sighting.key, sighting.alert))

    def sightings(self) -> list[Sighting]:
        """The alerts, gravest first, and of too many only the gravest."""
        return heapq.nlargest(
            MAX_ALERTS, self._sightings, key=lambda s: (s.alert.severity, s.alert.score)
        )

    def ranked(self) -> list[Track]:
        """The keys, most anomalous first: by their gravest alert, then by their highest score."""
        return sorted(self.tracks.values(), key=lambda t: (t.severity, t.peak), reverse=True)

    def close(self) -> None:
        self.spool.close()

    def _track(self, key: str | None) -> Track:
        return self.tracks.get(key) or self.tracks.setdefault(key, Track(key))


def _feature(track: Track, name: str) -> Feature:
    return track.features.get(name) or track.features.setdefault(name, Feature())
