"""The intervals of one distribution as they are recorded, whose buckets may change at any time."""

import math
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamapt.report.spool import Series, Spool

# The requests of one interval in one bucket. Most buckets are empty, and have no cell.
CELL = np.dtype([("row", "f8"), ("bucket", "u4"), ("count", "f4")])


class Histograms:
    """Attributes:
    cells: The counts, in a `Spool`.
    buckets: A number for each bucket's low and high end. The outer ones reach to infinity.
    n_intervals: By that number, how many intervals had the bucket,
    requests: and how many requests it held in all.
    """

    def __init__(self) -> None:
        self.cells = Series(CELL)
        self.buckets: dict[tuple[float, float], int] = {}
        self.n_intervals, self.requests = np.zeros(0), np.zeros(0)
        self._bounds, self._numbers = b"", np.zeros(0, np.intp)

    def add(self, spool: Spool, row: int, bounds: ArrayLike, counts: ArrayLike) -> None:
        """One interval, as `DistributionMonitor.update_counts` has accepted it."""
        numbers, counts = self._number(np.asarray(bounds, float)), np.asarray(counts)
        self.n_intervals[numbers] += 1
        self.requests[numbers] += counts
        if len(used := np.flatnonzero(counts)):
            cells = np.empty(len(used), CELL)
            cells["row"], cells["bucket"], cells["count"] = row, numbers[used], counts[used]
            spool.extend(self.cells, cells)

    def _number(self, bounds: NDArray[np.float64]) -> NDArray[np.intp]:
        if bounds.tobytes() != self._bounds:
            known, ends = self.buckets, pairwise([-math.inf, *bounds.tolist()])
            self._bounds = bounds.tobytes()
            self._numbers = np.array([known.setdefault(e, len(known)) for e in ends], np.intp)
            if n_new := len(known) - len(self.requests):
                self.n_intervals = np.pad(self.n_intervals, (0, n_new))
                self.requests = np.pad(self.requests, (0, n_new))
        return self._numbers
