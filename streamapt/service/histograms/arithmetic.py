"""Sums and differences of histograms whose buckets need not be the same."""

import numpy as np
from numpy.typing import NDArray

from streamapt.records.block import Floats
from streamapt.records.record import Histogram


def uncut(bounds: Floats, histogram: Histogram) -> NDArray[np.bool_]:
    """Which of some bounds are not inside a bucket that has requests."""
    own, counts = np.array(histogram.bounds), np.array(histogram.counts)
    around = own.searchsorted(bounds)
    return (own[around] == bounds) | (counts[around] == 0)


def counts_in(bounds: Floats, histogram: Histogram) -> Floats:
    """The requests in other buckets, whose bounds are `uncut` and end at infinity."""
    counts = np.bincount(bounds.searchsorted(histogram.bounds), histogram.counts, len(bounds))
    return counts.astype(np.float64)


def with_counts(histogram: Histogram, bounds: Floats, counts: Floats) -> Histogram:
    return histogram._replace(bounds=tuple(bounds.tolist()), counts=tuple(counts.tolist()))


def added(histogram: Histogram, other: Histogram, sign: float = 1.0) -> Histogram:
    """In the finest buckets that both can fill."""
    bounds = np.union1d(histogram.bounds, other.bounds)
    bounds = bounds[uncut(bounds, histogram) & uncut(bounds, other)]
    counts = counts_in(bounds, histogram) + sign * counts_in(bounds, other)
    return with_counts(histogram, bounds, counts)


def increase(before: Histogram, now: Histogram) -> Histogram | None:
    """The requests between two totals, or None if the counting has started again in between.

    Prometheus would then take the new total for the increase. But in a sum over several
    processes that is the whole past of those which did not restart.
    """
    if (before.start, before.is_sparse) != (now.start, now.is_sparse):
        return None
    if not now.is_sparse and before.bounds != now.bounds:
        return None
    difference = added(now, before, -1.0)
    return difference if min(difference.counts) >= 0 else None
