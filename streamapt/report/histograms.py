"""The intervals of one distribution as they are recorded, whose buckets may change at any time."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamapt.records.record import Histogram
from streamapt.report.spool import Series, Spool

# The requests of one interval in one bucket. Empty buckets have no cell, but for one that tells
# an interval without requests from an unknown one.
CELL = np.dtype([("row", "f8"), ("bucket", "u4"), ("count", "f4")])


class Histograms:
    """Attributes:
    cells: The counts, in a `Spool`.
    buckets: A number for each bucket's low and high end. The outer ones reach to infinity.
    n_intervals: By that number, how many intervals had the bucket,
    requests: and how many requests it held in all.
    unit: That of the bounds, or "".
    """

    def __init__(self) -> None:
        self.cells = Series(CELL)
        self.buckets: dict[tuple[float, float], int] = {}
        self.n_intervals, self.requests = np.zeros(0), np.zeros(0)
        self.unit = ""
        self._bounds: tuple[float, ...] = ()
        self._numbers = np.zeros(0, np.intp)

    def add(self, spool: Spool, row: int, interval: Histogram) -> None:
        """One interval, as its monitor took it. It has no bounds if its requests are unknown."""
        if not interval.bounds:
            return
        numbers, counts = self._number(interval.bounds), np.array(interval.counts)
        self.unit = interval.unit
        self.n_intervals[numbers] += 1
        self.requests[numbers] += counts
        used = np.flatnonzero(counts) if counts.any() else [0]
        cells = np.empty(len(used), CELL)
        cells["row"], cells["bucket"], cells["count"] = row, numbers[used], counts[used]
        spool.extend(self.cells, cells)

    def _number(self, bounds: tuple[float, ...]) -> NDArray[np.intp]:
        if bounds != self._bounds:
            known, ends = self.buckets, pairwise([-math.inf, *bounds])
            self._bounds = bounds
            self._numbers = np.array([known.setdefault(e, len(known)) for e in ends], np.intp)
            if n_new := len(known) - len(self.requests):
                self.n_intervals = np.pad(self.n_intervals, (0, n_new))
                self.requests = np.pad(self.requests, (0, n_new))
        return self._numbers
