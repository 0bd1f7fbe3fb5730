"""One series' histograms as they come, to each interval's requests in buckets that stay."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from streamapt.distribution.buckets import VALUES_TO_CHOOSE
from streamapt.records.block import Floats
from streamapt.records.record import NO_REQUESTS, Histogram
from streamapt.service.histograms import arithmetic, grid


@dataclass
class Intervals:
    """Attributes:
    total: The latest histogram, if it was cumulative.
    early: The sum of the first sparse intervals, until there are enough to choose a grid by.
    grid: The bounds that sparse intervals are given,
    lost: but for these, which the present scale is too coarse for.
    """

    total: Histogram | None = None
    early: Histogram | None = None
    grid: tuple[float, ...] = ()
    lost: tuple[float, ...] = ()

    @classmethod
    def from_plain(cls, data: list[Any]) -> Self:
        total, early = (each and Histogram.from_plain(each) for each in data[:2])
        return cls(total, early, *(tuple(map(float, each)) for each in data[2:]))

    def to_plain(self) -> list[Any]:
        return [self.total, self.early, self.grid, self.lost]

    def take(self, histogram: Histogram) -> Histogram:
        """The requests since the last call, or `NO_REQUESTS` if they cannot be told."""
        if not histogram.bounds:
            return NO_REQUESTS
        before, self.total = self.total, histogram if histogram.is_cumulative else None
        interval: Histogram | None = histogram
        if histogram.is_cumulative:
            interval = before and arithmetic.increase(before, histogram)
        if interval and interval.is_sparse:
            interval = self._on_grid(interval)
        if interval is None:
            return NO_REQUESTS
        return Histogram(interval.bounds, interval.counts, unit=histogram.unit)

    def _on_grid(self, interval: Histogram) -> Histogram | None:
        bounds = self._usable(interval)
        if len(bounds) < 2:
            self.grid = self.lost = ()
            self.early = arithmetic.added(interval, self.early) if self.early else interval
            if sum(self.early.counts) < VALUES_TO_CHOOSE:
                return None
            self.grid, self.early = tuple(grid.choose(self.early).tolist()), None
            bounds = self._usable(interval)
        counts = arithmetic.counts_in(bounds, interval)
        return arithmetic.with_counts(interval, bounds, counts) if len(bounds) > 1 else None

    def _usable(self, interval: Histogram) -> Floats:
        """A bound that a coarser scale has cut stays out, until a finer scale is back."""
        bounds = np.array(self.grid)
        is_usable = arithmetic.uncut(bounds, interval)
        if self.lost and set(self.lost).isdisjoint(interval.bounds):
            is_usable &= ~np.isin(bounds, self.lost)
        self.lost = tuple(bounds[~is_usable].tolist())
        return bounds[is_usable]
