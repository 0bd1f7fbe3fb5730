"""Buckets: checking those that a caller gives, and choosing some for raw values.

A partition is held as its finite upper bounds. One more bucket takes whatever is above them.
"""

import sys
from datetime import date, timedelta
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect import inputs
from streamapt.distribution.step import MOST_REQUESTS
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

MOST_BUCKETS = 1024  # Each takes up to 900 bytes of a snapshot.
VALUES_TO_CHOOSE = 256  # They show where all but a hundredth of the values lie.
_OUTSIDE = 0.005  # on each side
# 64 buckets: even ones where the values are, and on each side ten that reach six times as far.
_EVEN, _WIDENING = 44, 1.6 ** np.arange(1, 10) * 1.5
_SECOND = np.timedelta64(1, "s")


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


def raw(values: ArrayLike) -> Floats:
    """A caller's values, with durations in seconds, and NaN or an infinity for no number."""
    array = np.atleast_1d(values if isinstance(values, np.ndarray) else _as_array(values))
    if array.ndim != 1:
        raise ValueError(f"values must be a flat list of numbers, not have shape {array.shape}")
    if array.dtype == np.float64:
        return array
    if array.dtype.kind in "McV":
        raise ValueError(f"values must be real numbers or durations, not {array.dtype}")
    if array.dtype.kind == "m":
        return array / _SECOND
    if array.dtype.kind == "O":
        return np.array([_number(value) for value in array], np.float64)
    return inputs.numbers(array)


def _as_array(values: ArrayLike) -> np.ndarray:
    try:
        array = np.asarray(values)
    except ValueError:
        raise ValueError("values must be a flat list of numbers, not a nested one") from None
    if array.ndim == 0 and array.dtype.kind not in "fium" and not isinstance(values, timedelta):
        raise ValueError(f"values must be a flat list of numbers, not {values!r:.80}")
    return inputs.table(values) if array.dtype.kind in "US" else array


def _number(value: Any) -> float:
    if isinstance(value, timedelta):
        return value.total_seconds()
    if isinstance(value, np.timedelta64):
        return float(value / _SECOND)
    is_time = isinstance(value, date | np.datetime64) and value == value  # NaT is only missing.
    if is_time or isinstance(value, list | tuple | dict | np.ndarray):
        raise ValueError(f"values must be real numbers or durations, not {value!r:.80}")
    return inputs.number(value)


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
