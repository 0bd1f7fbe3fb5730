"""The Prometheus metrics. Every label is bounded: keys appear as a top N, or up to a cap."""

import heapq
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain
from operator import itemgetter
from typing import get_args

import numpy as np
from prometheus_client import CollectorRegistry, ProcessCollector
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    InfoMetricFamily,
    Metric,
)
from prometheus_client.registry import Collector

from streamapt.detect.results import Alert, Kind
from streamapt.records import RecordError
from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.keys.state import Key
from streamapt.service.metrics.active_alerts import ActiveAlerts
from streamapt.service.metrics.options import DEFAULT_EXPOSURE, Exposure
from streamapt.service.metrics.per_key import key_metrics

OUTCOMES = (
    "scored",
    "counted",
    "late",
    "no_values",
    "tombstone",
    "key_limit",
    *RecordError.REASONS,
)
SCORE_BUCKETS = (0.5, 1.0, 2.0, 3.0, 4.0, 6.0, 10.0, 20.0, 50.0, 100.0)
TOP_KEYS = 10
# A peak stays on show for one to two such periods, so that no usual scrape interval misses it.
PEAK_SECONDS = 60.0

_COUNTERS = {
    "skipped_values": "Values that were missing or not finite.",
    "unwatched_samples": "Samples that have no single number, such as those of histograms.",
    "refits": "Times a monitor re-centred its partition and tuned its prior.",
    "expired_keys": "Idle keys dropped to make room for others.",
    "partition_failures": "Times a partition was given up, to be restored from its last commit.",
    "missed_records": "Offsets that the broker deleted before they were scored or in a snapshot.",
}
_PARTITION_GAUGES = {
    "keys": "Keys that have a monitor.",
    "key_limit_used_ratio": "The share of the partition's key limit in use.",
    "lag_records": "Offsets between the last commit and the end of the input.",
    "last_commit_timestamp_seconds": "When the partition last committed, or else was taken up.",
    "last_record_timestamp_seconds": "When it last committed a record, or else was taken up.",
    "restore_progress_ratio": "How far the partition's state is restored; 1 when it is running.",
}


@dataclass(slots=True)
class Status:
    """One partition's gauges. Its worker writes them and a scrape reads them."""

    active_alerts: ActiveAlerts
    last_commit_timestamp_seconds: float
    last_record_timestamp_seconds: float
    keys: int = 0
    key_limit_used_ratio: float = 0.0
    lag_records: int = 0
    restore_progress_ratio: float = 0.0


class RecentPeaks:
    """The `TOP_KEYS` keys with the highest recent values."""

    def __init__(self) -> None:
        self._periods: dict[int, dict[str, float]] = {}

    def add(self, values: Mapping[Key, float], now: float) -> None:
        period = int(now // PEAK_SECONDS)
        self._periods = {
            period - 1: self._periods.get(period - 1, {}),
            period: _highest(self._periods.get(period, {}).items(), values.items()),
        }

    def top(self, now: float) -> dict[str, float]:
        self.add({}, now)
        return _highest(*(peaks.items() for peaks in self._periods.values()))


def _highest(*groups: Iterable[tuple[Key, float]]) -> dict[str, float]:
    peaks: dict[str, float] = {}
    for key, value in chain(*groups):
        label = key or ""
        peaks[label] = max(value, peaks.get(label, value))
    return dict(heapq.nlargest(TOP_KEYS, peaks.items(), key=itemgetter(1)))


class Metrics(Collector):
    """The totals of one process, in a registry of their own. Safe to use from any thread."""

    def __init__(self, exposure: Exposure = DEFAULT_EXPOSURE) -> None:
        self._lock = threading.Lock()
        self._exposure = exposure
        self.input_partitions = 1
        self._partitions: dict[int, Status] = {}
        self._outcomes = Counter(dict.fromkeys(OUTCOMES, 0))
        self._alerts = Counter(dict.fromkeys(get_args(Kind), 0))
        self._totals = Counter(dict.fromkeys(_COUNTERS, 0))
        self._score_counts = np.zeros(len(SCORE_BUCKETS) + 1, dtype=np.int64)
        self._score_sum = 0.0
        self._peak_scores, self._peak_evidence = RecentPeaks(), RecentPeaks()
        self._version = version("streamapt")
        self.registry = CollectorRegistry()
        self.registry.register(self)
        ProcessCollector(registry=self.registry)

    def open_partition(self, partition: int) -> Status:
        """Start a partition's series, if they do not exist yet."""
        with self._lock:
            status = Status(ActiveAlerts(self._exposure), time.time(), time.time())
            return self._partitions.setdefault(partition, status)

    def close_partition(self, partition: int) -> None:
        """End a partition's series, which its next owner continues."""
        with self._lock:
            self._partitions.pop(partition, None)

    def configure(self, exposure: Exposure) -> None:
        """Go by other options from now on."""
        with self._lock:
            self._exposure = exposure
            for status in self._partitions.values():
                status.active_alerts.exposure = exposure

    def count_failure(self) -> None:
        with self._lock:
            self._totals["partition_failures"] += 1

    def count_missed(self, offsets: int) -> None:
        with self._lock:
            self._totals["missed_records"] += offsets

    def sinks(self, status: Status) -> list[Sink]:
        """For the engine of a partition."""
        return [status.active_alerts, _Totals(self, status)]

    def count_commit(self, status: Status, commit: Commit) -> None:
        """Add what a commit made durable."""
        tally, checkpointer = commit.tally, commit.checkpointer
        monitors = checkpointer.monitors
        totals = Counter(
            expired_keys=checkpointer.take_expired_count(), unwatched_samples=tally.unwatched
        )
        evidence = {}
        for key in tally.peak_scores.keys() & monitors.tracked.keys():
            tracked = monitors.tracked[key]
            evidence[key] = tracked.monitor.change_evidence
            refits, skipped = tracked.take_counts()
            totals["refits"] += refits
            totals["skipped_values"] += skipped
        buckets = np.searchsorted(SCORE_BUCKETS, tally.scores)
        with self._lock:
            self._totals.update(totals)
            self._outcomes.update(tally.outcomes, scored=len(tally.scores))
            self._alerts.update(each.kind for _, each in tally.events if isinstance(each, Alert))
            self._score_counts += np.bincount(buckets, minlength=len(self._score_counts))
            self._score_sum += sum(tally.scores)
            self._peak_scores.add(tally.peak_scores, time.monotonic())
            self._peak_evidence.add(evidence, time.monotonic())
            status.keys = len(monitors)
            status.key_limit_used_ratio = monitors.places / monitors.max_keys
            status.last_commit_timestamp_seconds = time.time()
            if tally.peak_scores or tally.outcomes["counted"]:
                status.last_record_timestamp_seconds = time.time()

    def collect(self) -> list[Metric]:
        with self._lock:
            totals = [*self._counters(), self._histogram(), *self._gauges()]
            partitions = [status.active_alerts for status in self._partitions.values()]
        return totals + key_metrics(partitions, self._exposure.max_series)

    def _counters(self) -> Iterator[Metric]:
        for name, text, label, counts in (
            ("records", "Records consumed, by outcome.", "outcome", self._outcomes),
            ("alerts", "Alerts raised, by kind.", "kind", self._alerts),
        ):
            family = CounterMetricFamily(f"streamapt_{name}", text, labels=[label])
            for value, count in counts.items():
                family.add_metric([value], count)
            yield family
        for name, text in _COUNTERS.items():
            yield CounterMetricFamily(f"streamapt_{name}", text, self._totals[name])

    def _histogram(self) -> Metric:
        bounds = [*map(str, SCORE_BUCKETS), "+Inf"]
        return HistogramMetricFamily(
            "streamapt_score",
            "Anomaly scores, in nats.",
            buckets=list(zip(bounds, self._score_counts.cumsum().tolist(), strict=True)),
            sum_value=self._score_sum,
        )

    def _gauges(self) -> Iterator[Metric]:
        yield InfoMetricFamily("streamapt_build", "The release.", {"version": self._version})
        yield GaugeMetricFamily(
            "streamapt_input_partitions",
            "Partitions of the input, whichever copy has them.",
            self.input_partitions,
        )
        for name, text, peaks in (
            ("key_score", "The highest recent scores, by key.", self._peak_scores),
            (
                "key_change_evidence_ratio",
                "The strongest recent evidence of a change, by key; 1 raises an alert.",
                self._peak_evidence,
            ),
        ):
            family = GaugeMetricFamily(f"streamapt_{name}", text, labels=["key"])
            for key, value in peaks.top(time.monotonic()).items():
                family.add_metric([key], value)
            yield family
        for name, text in _PARTITION_GAUGES.items():
            family = GaugeMetricFamily(f"streamapt_{name}", text, labels=["partition"])
            for partition, status in sorted(self._partitions.items()):
                family.add_metric([str(partition)], getattr(status, name))
            yield family


class _Totals(Sink):
    def __init__(self, metrics: Metrics, status: Status) -> None:
        self._metrics, self._status = metrics, status

    def publish(self, commit: Commit) -> None:
        self._metrics.count_commit(self._status, commit)
