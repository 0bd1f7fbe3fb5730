"""The histograms in Prometheus text: a line for each bucket, or all of them in one value."""

import math
import re
from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import NamedTuple

from streamapt.records.formats import histograms
from streamapt.records.formats.format import Decoded, Samples, Unwatched
from streamapt.records.record import MAX_BATCH_SAMPLES, Histogram, RecordError, quoted

_FIELD = re.compile(r"(\w++):\s*+(?:\[([^\]]*+)\]|([^,}]*+))")
_MOST_HELD = 20 * MAX_BATCH_SAMPLES  # buckets: a fortnight of one histogram, bucket by bucket
_FURTHEST_INDEX = 2**31


class Family(NamedTuple):
    """One histogram's name and labels, and whether it is a counter and no gauge."""

    name: str
    labels: tuple[tuple[str, str], ...]
    is_cumulative: bool

    @classmethod
    def of(cls, name: str, labels: Mapping[str, str], is_cumulative: bool) -> "Family":
        return cls(name, histograms.without_bound(labels), is_cumulative)

    def sample(self, time: str | None, histogram: Histogram) -> Decoded:
        if not histogram.has_buckets:
            return Unwatched(self.name, histograms.NO_BUCKETS)
        unit = histograms.unit_in(self.name)
        histogram = histogram._replace(is_cumulative=self.is_cumulative, unit=unit)
        return Samples.one(self.name, dict(self.labels), time, {self.name: histogram})


class BucketLines:
    """Gathers buckets in any order: a client's, federation's by text, or a dump's by series."""

    def __init__(self) -> None:
        self._held: dict[Family, dict[str | None, dict[float, float]]] = {}
        self._n_held = 0
        self._native: tuple[Family, str | None] | None = None

    def add(self, family: Family, time: str | None, bound: float, total: float) -> list[Decoded]:
        """The histograms that a bucket shows to be whole, by being of the next scrape."""
        if (family, time) == self._native:
            return []
        by_time = self._held.get(family, {})
        latest = next(reversed(by_time.values()), {})
        is_next = (
            bound in by_time[time] if time in by_time else math.inf in latest and len(latest) > 1
        )
        whole = self.release() if self._n_held >= _MOST_HELD else []
        if is_next and family in self._held:
            whole = self._release(family)
        self._held.setdefault(family, {}).setdefault(time, {})[bound] = total
        self._n_held += 1
        return whole

    def add_whole(self, family: Family, time: str | None, value: str) -> Decoded:
        """A value in braces. Lines of classic buckets that follow it say the same again."""
        self._native = family, time
        try:
            return family.sample(time, _composite(value))
        except RecordError as error:
            return _in(family, error)

    def release(self) -> list[Decoded]:
        """All that is held, now that no more buckets of it can come."""
        return [each for family in list(self._held) for each in self._release(family)]

    def _release(self, family: Family) -> list[Decoded]:
        found = []
        for time, totals in self._held.pop(family).items():
            self._n_held -= len(totals)
            try:
                found.append(family.sample(time, histograms.classic(totals)))
            except RecordError as error:
                found.append(_in(family, error))
        return found


def _in(family: Family, error: RecordError) -> RecordError:
    return RecordError(error.reason, f"in {quoted(family.name)}, {error}")


def _composite(value: str) -> Histogram:
    """As OpenMetrics 2 has it, or with deltas as its drafts and prometheus-client do."""
    fields = {name: listed or single for name, listed, single in _FIELD.findall(value)}
    try:
        if "schema" not in fields:
            pairs = (item.split(":") for item in _items(fields["bucket"]))
            return histograms.classic({float(bound): float(total) for bound, total in pairs})
        positive, negative = (list(_side(fields, side)) for side in ("positive", "negative"))
        zero = float(fields.get("zero_count", 0)), float(fields.get("zero_threshold", 0))
        return histograms.exponential(int(fields["schema"]), positive, negative, *zero)
    except RecordError:
        raise
    except (KeyError, ValueError):
        raise RecordError("undecodable", f"{quoted(value)} is not a histogram") from None


def _side(fields: Mapping[str, str], side: str) -> Iterator[tuple[int, float]]:
    """Each span skips some indices, and then has the next counts."""
    counts = list(map(float, _items(fields.get(f"{side}_buckets", ""))))
    counts = counts or list(accumulate(map(float, _items(fields.get(f"{side}_deltas", "")))))
    indices, index = list[int](), 0
    for span in _items(fields.get(f"{side}_spans", "")):
        skipped, length = map(int, span.split(":"))
        if not 0 <= length <= len(counts) - len(indices) or abs(skipped) > _FURTHEST_INDEX:
            raise ValueError(span)
        indices += range(index + skipped, index := index + skipped + length)
    return zip(indices, counts, strict=True)


def _items(listed: str) -> list[str]:
    return listed.split(",") if listed.strip() else []
