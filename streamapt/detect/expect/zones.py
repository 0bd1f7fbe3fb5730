"""Local time, so that days and weeks follow a zone's clocks."""

import math
import re
from datetime import datetime, timedelta, timezone, tzinfo
from functools import lru_cache
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import numpy as np

from streamapt.model.likelihood import Floats

_QUARTER = 900.0  # Clocks change on a quarter of an hour.
_FIXED = re.compile(r"([+-])([01]\d|2[0-3]):([0-5]\d)")


@lru_cache(maxsize=64)
def find(name: str) -> tzinfo:
    if fixed := _FIXED.fullmatch(name):
        sign, hours, minutes = fixed.groups()
        return timezone(timedelta(hours=int(sign + hours), minutes=int(sign + minutes)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise ValueError(
            f"timezone must be a name such as 'Europe/Rome' or an offset such as '+02:00',"
            f" not {name!r}"
        ) from None


def offset(name: str | None, time: float) -> float:
    """The seconds by which a zone is ahead of UTC at a time."""
    return 0.0 if name is None or math.isnan(time) else _offset(name, time // _QUARTER)


def offsets(name: str, times: Floats) -> Floats:
    quarters, which = np.unique(np.nan_to_num(times) // _QUARTER, return_inverse=True)
    return np.array([_offset(name, quarter) for quarter in quarters.tolist()])[which]


@lru_cache(maxsize=4096)
def _offset(name: str, quarter: float) -> float:
    try:
        ahead = datetime.fromtimestamp(quarter * _QUARTER, find(name)).utcoffset()
    except (OverflowError, OSError, ValueError):  # No calendar has this time.
        return 0.0
    return ahead.total_seconds() if ahead else 0.0
