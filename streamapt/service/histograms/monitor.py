"""A `DistributionMonitor` for a key's records, whose histograms may be cumulative or sparse."""

import json
import struct
import zlib
from collections.abc import Mapping
from copy import copy
from typing import Any, Self

from streamapt import DistributionMonitor, SnapshotError
from streamapt.detect.detector import Detector
from streamapt.detect.inputs import Time
from streamapt.detect.options import for_feature
from streamapt.detect.results import Episode, Result
from streamapt.records.record import NO_REQUESTS, Histogram, RecordError, quoted
from streamapt.service.histograms.intervals import Intervals

# A snapshot: this magic, the length and CRC-32 of a JSON header, that header, and the monitor's.
MAGIC = b"SAPH"
_PREFIX = struct.Struct("<4sII")


class HistogramMonitor(Detector):
    """Watches the one feature of a key whose records have a histogram.

    Args:
        options: A `Monitor`'s. Those that mean nothing for a distribution are passed over.

    Attributes:
        interval: The requests that the latest record stood for. It is not stored.
    """

    def __init__(self, feature: str, options: Mapping[str, Any]) -> None:
        self.interval = NO_REQUESTS
        self._monitor = DistributionMonitor(**_own(options, feature))
        self._monitor.feature, self._intervals = feature, Intervals()

    def update(self, values: Mapping[str, Any], /, time: Time = None) -> Result:
        """Raises `RecordError`, and then nothing has changed."""
        histogram = values.get(self.features[0])
        if any(x is not None and x is not histogram for x in values.values()) or not (
            histogram is None or isinstance(histogram, Histogram)
        ):
            raise mixed_kinds(f"a histogram of {quoted(self.features[0])}", "other values")
        intervals = copy(self._intervals)
        interval = intervals.take(histogram or NO_REQUESTS)
        self._monitor.unit = interval.unit
        try:
            if interval.bounds:
                result = self._monitor.update_counts(interval.bounds, interval.counts, time)
            else:
                result = self._monitor.update([], time)
        except ValueError as error:
            raise RecordError("undecodable", f"in {quoted(self.features[0])}, {error}") from None
        self._intervals, self.interval = intervals, interval
        return result

    def accept(self) -> Episode | None:
        return self._monitor.accept()

    def to_bytes(self) -> bytes:
        header = json.dumps([self.features[0], self._intervals.to_plain()]).encode()
        prefix = _PREFIX.pack(MAGIC, len(header), zlib.crc32(header))
        return prefix + header + self._monitor.to_bytes()

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """As `Monitor.from_bytes`."""
        _, length, checksum = _PREFIX.unpack(data[: _PREFIX.size].ljust(_PREFIX.size))
        header, rest = data[_PREFIX.size :][:length], data[_PREFIX.size + length :]
        if not header or zlib.crc32(header) != checksum:
            raise SnapshotError("the snapshot is corrupt: its checksum does not match")
        feature, intervals = json.loads(header)
        monitor = cls.__new__(cls)
        monitor.interval = NO_REQUESTS
        monitor._intervals = Intervals.from_plain(intervals)
        monitor._monitor = DistributionMonitor.from_bytes(rest, **_own(options, feature))
        monitor._monitor.feature = feature
        return monitor

    @property
    def options(self) -> dict[str, Any]:
        return self._monitor.options

    @property
    def n_seen(self) -> int:
        return self._monitor.n_seen

    @property
    def n_skipped(self) -> int:
        return self._monitor.n_skipped

    @property
    def episode(self) -> Episode | None:
        return self._monitor.episode

    @property
    def features(self) -> tuple[str, ...]:
        return self._monitor.features

    @property
    def is_warming_up(self) -> bool:
        return self._monitor.is_warming_up


def mixed_kinds(before: str, now: str) -> RecordError:
    return RecordError(
        "bad_key",
        f"this key has had {before}, and now has {now}; tell them apart by a name or a label, "
        "or have the key forgotten",
    )


def warm_up_distributions() -> None:
    """Have Numba compile or load their kernels now."""
    monitor = DistributionMonitor()
    for slow in [0] * 200 + [100]:  # The last one pages, for what names its range.
        monitor.update_counts([1, 2], [1000, slow])
    monitor.update_counts([2], [1100])  # for what reads other bounds


def _own(options: Mapping[str, Any], feature: str) -> dict[str, Any]:
    """A least change in the feature's units is for its level, and so is left out."""
    own = {name: x for name, x in options.items() if name not in ("categorical", "counters")}
    for name, default in ("direction", "both"), ("min_change", None):
        if name in own:
            own[name] = for_feature(own[name], feature) or default
    if isinstance(own.get("min_change"), float):
        own["min_change"] = None
    return own
