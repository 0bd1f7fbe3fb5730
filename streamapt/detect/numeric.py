"""Small numerical tools for kernels, which cannot call NumPy's because those allocate."""

from typing import TypeVar

import numpy as np

from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

Number = TypeVar("Number", int, float)

LARGEST = 1e300  # Values are clipped to this, so that sums of a few stay finite.
_EXPONENT = 0x7FF << 52  # its bits in a float


@inlined
def clip(x: Number, low: Number, high: Number) -> Number:
    return min(max(x, low), high)


@inlined
def place(position: float, n_places: int) -> int:
    """The whole part of a position, as an index that is in range whatever the position is."""
    return int(min(position, n_places - 1.0)) if position > 0 else 0


@inlined
def toward(mean: float, x: float, memory: float) -> float:
    """One step of a running mean."""
    return mean + (x - mean) / memory


@inlined
def rounded(x: float, precision: float) -> float:
    """A value without its bits below a precision. They are noise, and would not compress."""
    if not abs(x) < precision * 2.0**52:
        return x
    unit = np.int64(np.float64(precision).view(np.int64) & _EXPONENT).view(np.float64)
    return np.rint(x / unit) * unit if unit > 0 else x


@routine
def select(values: Floats, rank: int) -> float:
    """The value with `rank` others below it. Smaller ones end up before it, larger after."""
    low, high = 0, len(values)
    while high - low > 1:
        # From any fixed place, it would take quadratic time on a smooth or falling series.
        pivot = values[low + int(evenly(low + high) * (high - low))]
        split = _gather(values, low, high, pivot, False)
        if split == low:  # Nothing is below the pivot, so only its ties can be set aside.
            split = _gather(values, low, high, pivot, True)
            if rank < split:
                break
        low, high = (low, split) if rank < split else (split, high)
    return values[rank]


@inlined
def _gather(values: Floats, low: int, high: int, pivot: float, with_ties: bool) -> int:
    """Move a stretch's values below the pivot to its front, and return where they end.

    Every value is swapped, because a branch would be mispredicted half the time.
    """
    end = np.uint64(low)
    for k in range(end, np.uint64(high)):
        x = values[k]
        values[k], values[end] = values[end], x
        end += np.uint64(not x > pivot if with_ties else x < pivot)
    return int(np.int64(end))


@routine
def median(values: Floats) -> float:
    """The median of values, which are reordered."""
    middle = len(values) // 2
    upper = select(values, middle)
    lower = values[(len(values) - 1) // 2]
    for k in range(middle):
        lower = max(lower, values[k])
    return (upper + lower) / 2


@inlined
def sort_few(values: Floats) -> None:
    """Sort without a branch, which for a handful of values is quicker than `select`."""
    for i in range(1, len(values)):
        x = values[i]
        for j in range(i):
            values[j], x = min(values[j], x), max(values[j], x)
        values[i] = x


@inlined
def median_of_few(values: Floats) -> float:
    sort_few(values)
    return (values[len(values) // 2] + values[(len(values) - 1) // 2]) / 2


def in_order(ring: np.ndarray, n: int) -> np.ndarray:
    """What a ring holds of a sequence of `n` items, oldest first. This one is for Python."""
    return np.roll(ring, -n)[len(ring) - min(max(n, 0), len(ring)) :]


@routine
def unroll(ring: Floats, end: int, out: Floats) -> None:
    """Fill `out` with the items just before number `end` of a sequence kept in a ring."""
    at = (end - len(out)) % len(ring)
    for k in range(len(out)):
        out[k] = ring[np.uint64(at)]
        at = at + 1 if at + 1 < len(ring) else 0


@routine
def standardise(values: Floats, low: float, high: float) -> None:
    """Clip values to a range, then put them in units of that range with mean zero."""
    total = 0.0
    for k in range(len(values)):
        values[k] = (clip(values[k], low, high) - low) / (high - low) if high > low else 0.0
        total += values[k]
    for k in range(len(values)):
        values[k] -= total / len(values)


@inlined
def evenly(counter: int) -> float:
    """The golden ratio's multiples, modulo 1: numbers in [0, 1) that never bunch up.

    They serve where random ones would, but need no state and make no pattern by chance: a
    constant stream, whose ranks are nothing but tie-breaks, never seems to change.
    """
    return float((np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)) >> np.uint64(11)) * 2.0**-53
