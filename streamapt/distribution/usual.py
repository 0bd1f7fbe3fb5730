"""The usual distribution at each time of day, which is the tree's base measure.

It is a table of faded counts: a row for each hour, and one for the whole day that speaks for the
hours that have seen little. There are three such tables. PRESENT is what should be. NEXT learns
during a departure, and takes over if that is accepted. FORMER is the one that it replaced.
"""

import numpy as np
from numpy.typing import NDArray

from streamapt.detect.numeric import clip, place
from streamapt.durations import DAY, HOUR
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

Table = NDArray[np.float32]  # [hour, bucket]

PRESENT, NEXT, FORMER = range(3)
_HOURS = _ALL_DAY = 24
_HOUR_MEMORY = 4 * HOUR  # An hour remembers four days of itself.
_DAY_WEIGHT = 0.01  # The whole day counts for a quarter of an hour.
_UNSEEN = 0.1  # requests imagined in each bucket, so that none is impossible


def empty_tables(n_buckets: int) -> Table:
    """With an even number of columns, as a snapshot takes whole words."""
    return np.zeros((FORMER + 1, _HOURS + 1, n_buckets + n_buckets % 2), np.float32)


def limit(table: Table, n_requests: float) -> None:
    """Make a table as unsure, and as quick to learn, as one that has seen only so many requests."""
    if (seen := float(table[_ALL_DAY].sum())) > n_requests:
        table *= n_requests / seen


@inlined
def _hours_around(clock: float) -> tuple[int, int, float]:
    """The full hours before and after a local time, and the weight of the second."""
    hours = clock % DAY / HOUR
    before = place(hours, _HOURS)
    return before, (before + 1) % _HOURS, hours - before


@routine
def look_up(table: Table, clock: float, out: Floats) -> None:
    """The last day's requests, shared among the buckets as is usual at this time of day.

    So a new or a quiet hour is as sure as any other, and a fault keeps its evidence as it lasts.
    """
    before, after, weight = _hours_around(clock)
    early, late, all_day = table[before], table[after], table[_ALL_DAY]
    hour = day = 0.0
    for k in range(len(out)):
        out[k] = (1 - weight) * early[k] + weight * late[k] + _DAY_WEIGHT * all_day[k]
        hour, day = hour + out[k], day + all_day[k]
    scale = day / hour if hour > 0 else 0.0
    for k in range(len(out)):
        out[k] = scale * out[k] + _UNSEEN


@inlined
def _add(row: Table, counts: Floats, weight: float, faded: float) -> None:
    for k in range(len(counts)):
        row[k] += weight * (counts[k] - faded * row[k])


@routine
def learn(table: Table, clock: float, seconds: float, counts: Floats) -> None:
    """Add an interval that lasted so many seconds."""
    before, after, weight = _hours_around(clock)
    _add(table[before], counts, 1 - weight, seconds / _HOUR_MEMORY)
    _add(table[after], counts, weight, seconds / _HOUR_MEMORY)
    _add(table[_ALL_DAY], counts, 1.0, seconds / DAY)


@routine
def give_way(expected: Floats, other: Floats, counts: Floats) -> float:
    """Move `expected` as far towards `other` as the counts have gone, and return that share.

    It is the mixture of the two that is nearest by χ², so no stage of the way is news.
    """
    n_expected, n_other, n = expected.sum(), other.sum(), counts.sum()
    along = length = 0.0
    for k in range(len(counts)):
        here, there = expected[k] / n_expected, other[k] / n_other
        along += (counts[k] / n - here) * (there - here) / (here + there)
        length += (there - here) ** 2 / (here + there)
    share = along / length if length > 0 else 0.0
    for k in range(len(counts)):
        expected[k] += clip(share, 0.0, 1.0) * (other[k] * n_expected / n_other - expected[k])
    return clip(share, 0.0, 2.0)  # Chance overshoots as often as it falls short.
