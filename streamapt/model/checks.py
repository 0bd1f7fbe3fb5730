"""Checks of arguments, with errors that name the argument and what was wrong with it."""

import numbers
from typing import Any

import numpy as np

from streamapt.model.likelihood import Floats


def whole_number(name: str, value: Any, least: int, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    number = int(value)
    if number < least or (most is not None and number > most):
        allowed = f"at least {least}" if most is None else f"from {least} to {most}"
        raise ValueError(f"{name} must be {allowed}, not {number}")
    return number


def number_between(name: str, value: Any, least: float, most: float) -> float:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not least <= float(value) <= most:
        raise ValueError(f"{name} must be from {least:g} to {most:g}, not {value}")
    return float(value)


def real_array(name: str, values: Any) -> Floats:
    """The values as floats, none of them NaN. Text is refused even if it spells a number."""
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"got {'text' if array.dtype.kind in 'SU' else array.dtype}")
        array = array.astype(np.float64, copy=False)
    except (TypeError, ValueError, OverflowError) as error:
        raise TypeError(f"{name} must be a number or an array of numbers: {error}") from None
    if np.isnan(array).any():
        raise ValueError(f"{name} must not contain NaN or None")
    return array
