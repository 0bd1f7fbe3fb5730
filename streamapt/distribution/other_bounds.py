"""Intervals whose bounds are not the monitor's own: reading them, and moving over to them.

The monitor keeps its buckets, so an odd interval costs it nothing that it has learned. It moves
only to bounds that have stayed for a while, outside any departure.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from streamapt.distribution import buckets
from streamapt.model.likelihood import Floats

_STAYED = 64  # intervals, as many as a new monitor learns from before it alerts
_VISIBLE = 0.25  # of a fault's divergence, which other buckets must show to tell that it is over


def read(own: Floats, other: Floats, counts: Floats, usual: Floats, fault: Floats | None) -> Floats:
    """Counts of the partition `other` in the partition `own`, with no more news than they hold.

    They are taken to be as usual as they can be. During a fault the news would be its end, so
    they are taken to be the fault's unless they speak against it.
    """
    as_usual = _nearest(own, other, counts, usual)
    if fault is None:
        return as_usual
    as_fault = _nearest(own, other, counts, fault)
    against = _divergence(as_fault, fault) - _divergence(as_usual, usual)
    return as_usual if against > _VISIBLE * _divergence(usual, fault) else as_fault


def _nearest(own: Floats, other: Floats, counts: Floats, expected: Floats) -> Floats:
    """Of all the ways in which the requests may lie in our buckets, the nearest to `expected`.

    The requests below each of our bounds are known to within the other bucket around it. Drawn
    against the expected ones, the answer is a taut string through those gates.
    """
    below = np.r_[0.0, counts.cumsum()]
    least = np.r_[0.0, below[other.searchsorted(own, "right")], below[-1]]
    most = np.r_[0.0, below[other.searchsorted(own, "left") + 1], below[-1]]
    along, string, is_pinned = np.r_[0.0, expected.cumsum()], least, least == most
    while True:
        line = np.interp(along, along[is_pinned], string[is_pinned])
        string = line.clip(least, most)
        misses = np.where(is_pinned, 0.0, np.abs(string - line))
        if not misses.any():
            return np.diff(string).clip(min=0.0)
        is_pinned[misses.argmax()] = True


def _divergence(counts: Floats, expected: Floats) -> float:
    """Kullback and Leibler's, for each request."""
    shares, usual = (each[counts > 0] / each.sum() for each in (counts, expected))
    return float(shares @ np.log(shares / usual))


@dataclass
class Successor:
    """Other bounds that the last ordinary intervals have all had.

    Attributes:
        partition: Those bounds.
        counts: The sum of those intervals,
        n: and their number.
    """

    partition: Floats
    counts: Floats
    n: int = 1

    @classmethod
    def from_plain(cls, data: list[Any]) -> Self:
        partition, counts, n = data
        if len(counts) != len(partition) + 1:
            raise ValueError("the next bounds do not match their counts")
        return cls(buckets.finite_bounds(np.array(partition)), np.array(counts, float), int(n))

    def to_plain(self) -> list[Any]:
        return [self.partition.tolist(), self.counts.tolist(), self.n]

    def after(self, earlier: "Successor | None") -> "Successor":
        """Together with the intervals before, if they had the same bounds."""
        if earlier is None or not np.array_equal(earlier.partition, self.partition):
            return self
        return Successor(self.partition, earlier.counts + self.counts, earlier.n + self.n)

    def is_due(self, n_intervals: int) -> bool:
        """A young monitor moves sooner: once most of its intervals have had these bounds."""
        return self.n >= _STAYED or 2 * self.n > n_intervals

    def transfer(self, own: Floats) -> Floats:
        """[own bucket, new bucket]: the share of the first one's requests that the second gets.

        Between two bounds that both partitions have, they are shared out as the counts were.
        """
        shared = np.intersect1d(own, self.partition)
        old, new = (shared.searchsorted(np.append(x, np.inf)) for x in (own, self.partition))
        weights = np.where(np.bincount(new, self.counts)[new] > 0, self.counts, 1.0)
        return (old[:, np.newaxis] == new) * (weights / np.bincount(new, weights)[new])
