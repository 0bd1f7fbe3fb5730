"""The histograms in the answer to a range query: series with an `le`, and native ones."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

from streamapt.records.formats import histograms, promql
from streamapt.records.formats.format import Remark, Samples, Value, member, required, unzipped
from streamapt.records.record import NO_REQUESTS, Histogram, RecordError, quoted

_Identity = tuple[str, tuple[tuple[str, str], ...]]


class AnswerHistograms:
    """Takes one answer's series, and then gives each histogram's samples.

    Args:
        series: The name and the labels of each. A query may pick single buckets, as for an SLO.
        query: Its text and its step in seconds, if they are known.
    """

    def __init__(
        self, series: Iterable[tuple[str, Mapping[str, str]]], query: tuple[str, float] | None
    ) -> None:
        self._query = query
        self._bounds: dict[_Identity, set[float | None]] = defaultdict(set)
        for name, labels in series:
            self._bounds[_identity(name, labels)].add(histograms.bound_of(labels))
        # For each histogram and time, its totals by bound, or its native buckets.
        self._classic: dict[_Identity, dict[float, Any]] = defaultdict(dict)
        self._native: dict[_Identity, dict[float, Any]] = defaultdict(dict)

    def take(self, name: str, labels: Mapping[str, str], series: Any) -> bool:
        """Whether a series is a histogram, or a bucket of a whole one."""
        if pairs := member(series, "histograms", list, []):
            for pair in pairs:
                if not (isinstance(pair, list) and len(pair) == 2):
                    raise RecordError("undecodable", f"{quoted(pair)} is not a time and a value")
                self._native[_identity(name, labels)][required(pair[0])] = pair[1]
            return True
        bound, identity = histograms.bound_of(labels), _identity(name, labels)
        bounds = self._bounds.get(identity, ())
        if bound is None or math.inf not in bounds or len(bounds) < 2:
            return False
        by_time = self._classic[identity]
        for time, total in zip(*unzipped(member(series, "values", list)), strict=True):
            if total is not None:
                totals = by_time.setdefault(required(time), {})
                totals[bound] = totals.get(bound, 0.0) + required(total)  # le="1" and le="1.0"
        return True

    def samples(self) -> Iterator[Samples | Remark]:
        """Raises `InputError` if the buckets do not count requests."""
        for identity, by_time in self._classic.items():
            yield from self._series(identity, by_time, histograms.classic)
        for identity, by_time in self._native.items():
            yield from self._series(identity, by_time, _native)

    def _series(
        self, identity: _Identity, by_time: Mapping[float, Any], read: Callable[[Any], Histogram]
    ) -> Iterator[Samples | Remark]:
        """A step whose buckets do not fit together is skipped. A change of bounds causes that."""
        (name, labels), times = identity, sorted(by_time)
        found, problems = [], dict[str, None]()
        for time in times:
            try:
                histogram = read(by_time[time])
            except RecordError as error:
                histogram, problems[str(error)] = NO_REQUESTS, None
            found.append(histogram if len(histogram.bounds) > 1 else NO_REQUESTS)
        yield from (Remark(f"steps are skipped where {problem}") for problem in problems)
        is_cumulative, factor = self._counting(found)
        unit = histograms.unit_in(name or (self._query[0] if self._query else ""))
        values: list[Value] = [
            each._replace(
                counts=tuple(factor * count for count in each.counts),
                is_cumulative=is_cumulative,
                unit=unit,
            )
            for each in found
        ]
        yield Samples(name, dict(labels), times, {"value": values})

    def _counting(self, found: list[Histogram]) -> promql.Counting:
        if self._query is None:
            return promql.by_values(found)
        counting = promql.by_query(*self._query)
        if counting.is_cumulative and not all(map(promql.is_whole, found)):
            raise promql.no_counts("are neither whole totals nor a rate() or an increase()")
        return counting


def _identity(name: str, labels: Mapping[str, str]) -> _Identity:
    return name, histograms.without_bound(labels)


def _native(value: Any) -> Histogram:
    """Each bucket is a rule for its ends, its lower and upper bound, and its requests."""
    buckets = []
    for bucket in member(value, "buckets", list, []):
        if not (isinstance(bucket, list) and len(bucket) == 4):
            raise RecordError("undecodable", f"{quoted(bucket)} is not a histogram's bucket")
        low, high, count = map(required, bucket[1:])
        buckets.append((low, high, count))
    return histograms.sparse(buckets)
