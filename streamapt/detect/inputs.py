"""What callers pass in, as floats. NaN stands for anything that is missing or not a number."""

import math
from collections.abc import Hashable, Mapping
from datetime import UTC, date, datetime
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect.results import BARE
from streamapt.model.likelihood import Floats

Time = datetime | date | np.datetime64 | float | None

_EPOCH = np.datetime64(0, "s")
_SECOND = np.timedelta64(1, "s")


def number(value: Any) -> float:
    """Text is not a number even if it looks like one: reading it is the reader's job."""
    if isinstance(value, str | bytes | bytearray | np.complexfloating):
        return math.nan
    try:
        x = float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return x if math.isfinite(x) else math.nan


def numbers(values: np.ndarray) -> Floats:
    if values.dtype.kind in "fiub":
        floats = values.astype(np.float64)
        return np.where(np.isfinite(floats), floats, np.nan)
    return np.array([number(value) for value in values.flat]).reshape(values.shape)


def table(values: ArrayLike) -> np.ndarray:
    """An array with one or two axes, in which one stray text has not made text of the rest."""
    array = np.asarray(values)
    if array.dtype.kind in "US":
        array = np.asarray(values, dtype=object)
    if array.ndim not in (1, 2):
        raise ValueError(f"values must have one or two axes, not {array.ndim}")
    return array


def seconds(time: Time) -> float:
    """Epoch seconds. A time without a zone is UTC, so results do not depend on the machine."""
    if type(time) is float and time - time == 0:
        return time
    if time is None:
        return math.nan
    if isinstance(time, float | int | np.floating | np.integer):
        return number(time)
    if isinstance(time, np.datetime64):
        return float((time - _EPOCH) / _SECOND)
    if not isinstance(time, date):
        raise TypeError(f"time must be a datetime or epoch seconds, not {time!r}")
    if time != time:  # pandas' NaT
        return math.nan
    moment = time if isinstance(time, datetime) else datetime(time.year, time.month, time.day)
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def all_seconds(times: ArrayLike | None, n_rows: int) -> Floats:
    if times is None:
        return np.full(n_rows, np.nan)
    array = np.asarray(times)
    if array.shape != (n_rows,):
        raise ValueError(f"there are {n_rows} rows of values, but times has shape {array.shape}")
    if array.dtype.kind in "fiu":
        return numbers(array)
    return np.array([seconds(time) for time in array], dtype=np.float64)


def as_mapping(x: Any) -> Mapping[Any, Any]:
    """An observation by feature: a bare value is one feature, and a sequence's are numbered."""
    if type(x) is float:
        return {BARE: x}
    if type(x) is dict:
        return x
    if hasattr(x, "items"):
        return dict(x.items())
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim > 0):
        return dict(enumerate(x))
    return {BARE: x}


def keys_of(x: Any) -> tuple[Hashable, ...] | None:
    """The caller's own feature names, or None for a bare value."""
    mapping = as_mapping(x)
    return None if mapping is not x and mapping.get(BARE, mapping) is x else tuple(mapping)
