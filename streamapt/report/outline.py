"""A long series as few enough points to draw, with no spike lost."""

import math
from collections.abc import Sequence
from datetime import datetime, tzinfo
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamapt.report.spool import Points, Series, Spool

Floats = NDArray[np.float64]

_ROWS_AT_ONCE = 200_000
_ROWS_AROUND_ALERT = 100
# Below this (March 1973) a time is a count of seconds rather than a date. Above is the year 9000.
_EARLIEST_DATE, _LATEST_DATE = 1e8, 2.2e11


def outline(
    spool: Spool, series: Series, n_rows: int, budget: int, alerts: Sequence[int]
) -> Points:
    """About `budget` points: each stretch's lowest and highest, and all those near `alerts`."""
    if n_rows <= budget:
        return spool.read(series, 0, n_rows)
    near = min(_ROWS_AROUND_ALERT, budget // (4 * len(alerts) or 1))
    close_ups = np.add.outer(alerts, np.arange(-near, near + 1)).ravel()
    stretch = math.ceil(2 * n_rows / max(budget - len(close_ups), budget / 2))
    step = stretch * math.ceil(_ROWS_AT_ONCE / stretch)
    parts = []
    for start in range(0, n_rows, step):
        points = spool.read(series, start, start + step)
        keep = np.isin(points["row"], [0, n_rows - 1, *close_ups])
        keep[_extremes(points["row"] // stretch, points["value"])] = True
        parts.append(points[keep])
    return np.concatenate(parts)


def _extremes(groups: Floats, values: Floats) -> NDArray[np.intp]:
    """Where each run of equal `groups` has its lowest and its highest value."""
    order = np.lexsort((values, groups))
    starts = np.flatnonzero(np.diff(groups, prepend=-1))
    return order[np.concatenate([starts, starts - 1])]


class Axis:
    """Places a key's rows along the x axis: by date if its times allow, and else by row."""

    def __init__(self, points: Points, zone: tzinfo) -> None:
        timed = points[np.isfinite(points["time"])]
        self._rows, self._times, self._zone = timed["row"], timed["time"], zone
        self.is_time = len(timed) > len(points) / 2 and _is_timeline(self._times)

    def of_rows(self, rows: ArrayLike, times: ArrayLike) -> Floats:
        """The places of rows with these times. One that has none goes between its neighbours."""
        rows, times = np.asarray(rows, float), np.asarray(times, float)
        if not self.is_time:
            return rows
        between = np.interp(rows, self._rows, self._times)
        return wall_clock(np.where(is_date(times), times, between), self._zone)

    def of_points(self, points: Points) -> Floats:
        return self.of_rows(points["row"], points["time"])


def is_date(times: Any) -> Any:
    """Whether a time, or each of an array, can be shown as a date."""
    return (times >= _EARLIEST_DATE) & (times <= _LATEST_DATE)


def wall_clock(times: Floats, zone: tzinfo) -> Floats:
    """Milliseconds that show the zone's local time when drawn as UTC; NaN for what is no date."""
    # Zones change their offset on the quarter hour.
    quarters, inverse = np.unique(np.where(is_date(times), times, 0) // 900, return_inverse=True)
    offsets = [datetime.fromtimestamp(900 * t, zone).utcoffset() for t in quarters.tolist()]
    seconds = np.array([offset.total_seconds() if offset else 0 for offset in offsets])
    return np.where(is_date(times), np.round(1000 * (times + seconds[inverse])), np.nan)


def _is_timeline(times: Floats) -> bool:
    """Whether these are dates that move forward, but for small steps back."""
    if len(times) < 2 or not is_date(times).all():
        return False
    return bool(np.diff(times).min() > -0.02 * np.ptp(times))


def rounded(values: Floats, like: Floats) -> Floats:
    """`values` without the digits that a chart of `like` could not show, to keep the page small."""
    # A chart's own arithmetic overflows near the largest floats.
    values = np.clip(values, -1e200, 1e200)
    spread = np.subtract(*np.quantile(like / 2, [0.9, 0.1])) if len(like) else 0
    if not 1e-12 < spread < 1e12:
        return values
    return np.round(values, max(4 - math.floor(math.log10(spread)), 0))
