"""What is kept of one key's events: a few sums for each interval that is still open."""

import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from streamapt.distribution import buckets
from streamapt.records.record import NO_REQUESTS, Histogram, Values
from streamapt.service.events.options import Every

COUNT = "count"

Items = Iterable[tuple[str, Any]]  # an event's fields and their values


def feature_names(fields: Iterable[str], every: Every) -> list[str]:
    """Those of the intervals of events that have these fields."""
    found = [name for name in fields if every.means and name not in every.distributions]
    means = found + [name for name in every.means if name in every.distributions]
    return list(dict.fromkeys([COUNT, *map(_mean_of, means), *every.distributions]))


def _mean_of(name: str) -> str:
    return f"mean {name}" if name == COUNT else name


@dataclass(slots=True)
class Interval:
    """Attributes:
    means: Each field's sum, and how many values are in it.
    histograms: Each field's counts by bucket, or its values while it has no buckets.
    """

    count: int = 0
    means: dict[str, list[float]] = field(default_factory=dict)
    histograms: dict[str, list[float]] = field(default_factory=dict)


@dataclass(slots=True)
class Sums:
    """Attributes:
    open: The intervals that have events, by their number since the epoch.
    bounds: Each field's finite bounds, chosen as `DistributionMonitor.update` would.
    early: Each field's first values, until they are enough to choose by.
    """

    open: dict[int, Interval] = field(default_factory=dict)
    bounds: dict[str, list[float]] = field(default_factory=dict)
    early: dict[str, list[float]] = field(default_factory=dict)

    @classmethod
    def from_plain(cls, data: list[Any]) -> Self:
        intervals, bounds, early = data
        return cls({number: Interval(*rest) for number, *rest in intervals}, bounds, early)

    def to_plain(self) -> list[Any]:
        intervals = [(number, x.count, x.means, x.histograms) for number, x in self.open.items()]
        return [intervals, self.bounds, self.early]

    def add(self, number: int, items: Items, every: Every) -> None:
        """An event counts even if its values are missing or no numbers."""
        interval = self.open.get(number) or self.open.setdefault(number, Interval())
        interval.count += 1
        for name, value in items:
            if type(value) is not float or not math.isfinite(value):
                continue
            if name in every.distributions:
                self._add_to_histogram(interval, name, value)
                if name not in every.means:
                    continue
            if every.means:  # In a format that names its series, they may be patterns.
                sums = interval.means.get(name) or interval.means.setdefault(name, [0.0, 0])
                sums[0] += value
                sums[1] += 1

    def close(self, number: int, every: Every) -> Iterator[tuple[str | None, Values]]:
        """The values of the count and the means under no name, and then each distribution's."""
        interval = self.open.pop(number, None) or Interval()
        values: Values = {COUNT: float(interval.count)}
        for name, (total, n) in interval.means.items():
            values[_mean_of(name)] = total / n
        yield None, values
        for name in every.distributions:
            histogram = NO_REQUESTS
            if bounds := self.bounds.get(name):
                counts = interval.histograms.get(name) or [0] * (len(bounds) + 1)
                histogram = Histogram((*bounds, math.inf), tuple(map(float, counts)))
            yield name, {name: histogram}

    def _add_to_histogram(self, interval: Interval, name: str, value: float) -> None:
        if bounds := self.bounds.get(name):
            if name not in interval.histograms:
                interval.histograms[name] = [0] * (len(bounds) + 1)
            interval.histograms[name][bisect_left(bounds, value)] += 1
            return
        interval.histograms.setdefault(name, []).append(value)
        self.early.setdefault(name, []).append(value)
        if len(self.early[name]) >= buckets.VALUES_TO_CHOOSE:
            self.bounds[name] = buckets.choose(np.array(self.early.pop(name))).tolist()
            for each in self.open.values():
                for held in each.histograms.pop(name, ()):
                    self._add_to_histogram(each, name, held)
