"""Three weeks of half hours, as places in a ring."""

import numpy as np
from numba.extending import register_jitable

from streamapt.detect.numeric import clip
from streamapt.durations import HOUR
from streamapt.jit import inlined

SLOT_SECONDS = HOUR / 2
SLOTS_A_DAY, SLOTS_A_WEEK = 48, 336
WEEKS = 3
SLOTS = 1024  # a little over those weeks
NEVER = 2**40  # No half hour has this number, or its negative.
_FARTHEST_SLOT = 2.0**30
_LAPS = 2**16


@inlined
def slot_at(clock: float) -> int:
    return int(clip(np.floor(clock / SLOT_SECONDS), -_FARTHEST_SLOT, _FARTHEST_SLOT))


@register_jitable
def place_of(slot: int) -> tuple[int, int]:
    """Where a half hour lies in the ring, and the lap that tells it from others there."""
    return slot & (SLOTS - 1), (slot // SLOTS + _LAPS // 2) & (_LAPS - 1)


def slots_of(laps: np.ndarray) -> np.ndarray:
    """The half hour that each place of a ring holds, if its lap is not 0."""
    return (laps.astype(np.int64) - _LAPS // 2) * SLOTS + np.arange(SLOTS)
