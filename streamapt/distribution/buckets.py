"""Buckets: checking those that a caller gives, and choosing some for raw values.

A partition is held as its finite upper bounds. One more bucket takes whatever is above them.
"""

import sys

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect import inputs
from streamapt.distribution.step import MOST_REQUESTS
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

MOST_BUCKETS = 1024  # Each takes 400 bytes of a snapshot.
VALUES_TO_CHOOSE = 256  # They show where all but a hundredth of the values lie.
_OUTSIDE = 0.005  # on each side
# 64 buckets: even ones where the values are, and on each side ten that reach six times as far.
_EVEN, _WIDENING = 44, 1.6 ** np.arange(1, 10) * 1.5
_LEAST_SHARED = 1 / 3  # of the bounds. An exponential histogram's next scale shares about half.


def numbers(name: str, given: ArrayLike) -> np.ndarray:
    """A caller's bounds or counts, as an array."""
    try:
        array = np.asarray(given)
    except ValueError:
        raise ValueError(f"{name} must be a flat list of numbers, not a nested one") from None
    if array.ndim != 1 or array.dtype.kind not in "fiu":
        raise ValueError(f"{name} must be a flat list of numbers, not {given!r:.80}")
    return array


def finite_bounds(bounds: np.ndarray) -> Floats:
    """The partition that some upper bounds give, or a `ValueError` that names the bad one."""
    bounds = bounds.astype(np.float64)
    if len(bounds) > MOST_BUCKETS:
        raise ValueError(f"there are {len(bounds)} bounds, and {MOST_BUCKETS} is the most")
    finite = bounds[:-1] if len(bounds) and bounds[-1] == np.inf else bounds
    if not len(finite):
        raise ValueError("bounds must have at least one that is finite")
    if len(bad := np.flatnonzero(~np.isfinite(finite))):
        raise ValueError(f"bounds[{bad[0]}] is {finite[bad[0]]}, but only the last may be +inf")
    if len(bad := np.flatnonzero(finite[1:] <= finite[:-1])):
        k = bad[0] + 1
        raise ValueError(f"bounds must rise, but bounds[{k}] is {finite[k]} after {finite[k - 1]}")
    return finite


def check_counts(counts: np.ndarray) -> None:
    if len(bad := np.flatnonzero(~((counts >= 0) & (counts <= MOST_REQUESTS)))):
        raise ValueError(
            f"counts[{bad[0]}] is {counts[bad[0]]}, but must be from 0 to {MOST_REQUESTS:g}"
        )


def shared(known: Floats, bounds: np.ndarray) -> Ints | None:
    """Which of the known bounds no new bucket straddles, or None if too few to go on with."""
    is_shared = np.isin(known, bounds)
    if is_shared.sum() < max(_LEAST_SHARED * min(len(known), len(bounds)), 1):
        return None
    return np.flatnonzero(is_shared | (known > bounds[-1]))


def regrouped(partition: Floats, bounds: np.ndarray, counts: np.ndarray) -> Floats:
    """Counts in a partition that none of their buckets straddles."""
    places = np.searchsorted(partition, bounds)
    return np.bincount(places, counts.astype(np.float64), len(partition) + 1).astype(np.float64)


def raw(values: ArrayLike) -> Floats:
    """A caller's values, with NaN or an infinity for what is no number."""
    array = np.atleast_1d(values if isinstance(values, np.ndarray) else _as_array(values))
    if array.ndim != 1:
        raise ValueError(f"values must be a flat list of numbers, not have shape {array.shape}")
    return array if array.dtype == np.float64 else inputs.numbers(array)


def _as_array(values: ArrayLike) -> np.ndarray:
    if np.ndim(array := np.asarray(values)) == 0 and array.dtype.kind not in "fiu":
        raise ValueError(f"values must be a flat list of numbers, not {values!r:.80}")
    return inputs.table(values) if array.dtype.kind in "US" else array


def edges_of(partition: Floats) -> Floats:
    """With a bucket more at each end, for values that are not finite."""
    return np.r_[-np.inf, partition, sys.float_info.max]


def count(edges: Floats, values: Floats) -> Ints:
    return np.bincount(edges.searchsorted(values), minlength=len(edges) + 1)[1:-1]


def choose(values: Floats) -> Floats:
    """A partition for values like these: of equal ratios, unless some are negative."""
    by_ratio = values.min() >= 0 and values.max() > 0
    places = np.log(values[values > 0]) if by_ratio else values
    with np.errstate(over="ignore", invalid="ignore"):
        low, high = np.quantile(places, [_OUTSIDE, 1 - _OUTSIDE], method="nearest")
        if low == high:  # Nothing shows a scale, so it is a factor of e, or the value's own size.
            reach = 1.0 if by_ratio else max(abs(low), 1.0)
            low, high = low - reach, high + reach
        # No bound falls on the ends, which may be values that many requests have.
        width = high / (_EVEN - 1) - low / (_EVEN - 1)
        even, far = low + width * (np.arange(_EVEN + 1) - 0.5), width * np.cumsum(_WIDENING)
        bounds = np.r_[even[0] - far[::-1], even, even[-1] + far]
        bounds = np.exp(bounds) if by_ratio else bounds
    return np.unique(np.nan_to_num(bounds))
