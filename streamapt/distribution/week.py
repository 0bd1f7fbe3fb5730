"""What the last two weeks had at this time of the week, so that a weekend is no news.

The counts of every three hours are kept in a ring, whether they were in a departure or not. A
bucket's usual share may give way to what both weeks had there, so one bad day excuses nothing.
"""

import math

import numpy as np

from streamapt.detect.numeric import clip
from streamapt.distribution.usual import Table
from streamapt.durations import HOUR, WEEK
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_SLOT = 3 * HOUR
_A_WEEK = round(WEEK / _SLOT)
_ROWS = 2 * _A_WEEK + 2  # with the open slot, and the one before that of two weeks ago
_PLAINLY = 0.01  # χ² a request: a twentieth of them moved. Less would only fit the wandering.
_LATEST = 1e15  # slots, so that a wild time is still a whole number


def empty_ring(n_buckets: int) -> Table:
    return np.zeros((_ROWS, n_buckets + n_buckets % 2), np.float32)


@inlined
def _slot(clock: float) -> int:
    return math.floor(clip(clock / _SLOT, -_LATEST, _LATEST))


@routine
def advance(ring: Table, since: float, clock: float) -> None:
    """Empty the rows of the slots that have begun since a local time."""
    for slot in range(max(_slot(since), _slot(clock) - _ROWS) + 1, _slot(clock) + 1):
        for k in range(ring.shape[1]):
            ring[slot % _ROWS, k] = 0.0


@routine
def learn(ring: Table, clock: float, counts: Floats) -> None:
    row = ring[_slot(clock) % _ROWS]
    for k in range(len(counts)):
        row[k] += counts[k]


@inlined
def _surplus(count: float, n: float, share: float) -> float:
    """By how much a bucket's share was above the usual one, less what chance gives."""
    chance = math.sqrt(n * share) + 1
    miss = count - n * share
    return (miss - clip(miss, -chance, chance)) / n


@routine
def look_up(ring: Table, clock: float, ahead: int, usual: Floats, out: Floats) -> bool:
    """The shares of a nearby slot, as far from the usual as both weeks went, if plainly far."""
    slot = _slot(clock) + ahead
    last, earlier = ring[(slot - _A_WEEK) % _ROWS], ring[(slot - 2 * _A_WEEK) % _ROWS]
    n_last, n_earlier, n_usual = last.sum(), earlier.sum(), usual.sum()
    if n_last == 0 or n_earlier == 0:
        return False
    distance = 0.0
    for k in range(len(out)):
        share = usual[k] / n_usual
        one, other = _surplus(last[k], n_last, share), _surplus(earlier[k], n_earlier, share)
        out[k] = share + clip(0.0, min(one, other), max(one, other))
        distance += 2 * (out[k] - share) ** 2 / (out[k] + share)
    return distance > _PLAINLY
