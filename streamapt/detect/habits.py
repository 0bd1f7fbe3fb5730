"""Spikes that come at about the same time every day, such as a nightly job's.

They are too brief and too unpunctual for a seasonal profile. Instead each half hour's extremes
are kept, and an extreme value is a habit if both of the last two days had its like nearby.
"""

import math

import numpy as np

from streamapt.detect.numeric import clip
from streamapt.detect.workspace import Record
from streamapt.model.compiler import inlined, routine

_SLOT_SECONDS = 1800.0
_SLOTS_A_DAY = 48
_DAYS = 2
_SLOTS = _DAYS * _SLOTS_A_DAY + 2
# Today's spike may be this many times as far from the median as the smaller of the earlier two.
_LEEWAY = 1.5
_FARTHEST_SLOT = 2.0**53

HABITS = np.dtype([("slot", "<i8", _SLOTS), ("low", "<f8", _SLOTS), ("high", "<f8", _SLOTS)])


@inlined
def _slot(elapsed: float) -> int:
    """Counted from 1, since 0 marks an unused place."""
    return 1 + int(clip(np.floor(elapsed / _SLOT_SECONDS), -_FARTHEST_SLOT, _FARTHEST_SLOT))


@routine
def reach(habits: Record, median: float, elapsed: float) -> tuple[float, float]:
    """The lowest and highest value that habit explains, `elapsed` seconds into the stream."""
    if math.isnan(elapsed):
        return median, median
    below = above = math.inf
    for day in range(1, _DAYS + 1):
        then, low, high = _slot(elapsed) - day * _SLOTS_A_DAY, median, median
        for slot in range(then - 1, then + 2):
            at = slot % _SLOTS
            if slot > 0 and habits.slot[at] == slot:
                low, high = min(low, habits.low[at]), max(high, habits.high[at])
        below, above = min(below, median - low), min(above, high - median)
    return median - _LEEWAY * below, median + _LEEWAY * above


@inlined
def learn(habits: Record, x: float, elapsed: float) -> None:
    if math.isnan(elapsed):
        return
    slot = _slot(elapsed)
    at = slot % _SLOTS
    if habits.slot[at] != slot:
        habits.slot[at], habits.low[at], habits.high[at] = slot, x, x
    habits.low[at], habits.high[at] = min(habits.low[at], x), max(habits.high[at], x)
