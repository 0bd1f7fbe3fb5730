"""Windows of maintenance with `accept = true`: what follows them is the new normal.

Only the records' times decide, so a replay and a backtest accept just what a service did.
"""

import math
from bisect import bisect_right
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from streamapt import Monitor
from streamapt.detect.detector import Detector
from streamapt.detect.results import Batch, Episode
from streamapt.durations import DAY, MINUTE

# A key's level is taken anew at each record after the window, until one has come this long after
# it. The first may still be a rate over the window, or that of a process which is starting.
SETTLING = 5 * MINUTE
# Later than this nothing is accepted, whatever stray time the record before had.
_LATEST = DAY


def is_settling(ends: Sequence[float], previous: float | None, time: float | None) -> bool:
    """Whether a record is among a key's first after a window, given the time of the one before."""
    if time is None:
        return False
    before = time if previous is None else previous
    latest = ends[n - 1] if (n := bisect_right(ends, time)) else -math.inf
    return time < latest + _LATEST and before < latest + SETTLING


def settle(monitor: Detector, had_episode: bool, ended: Episode | None) -> Episode | None:
    """Accept such a record, whose alerts are dropped. Only an episode from before has an end."""
    accepted = monitor.accept()
    return (ended or accepted) if had_episode else None


def update_many(
    monitor: Monitor,
    ends: Sequence[float],
    previous: float | None,
    rows: NDArray,
    times: NDArray,
    names: Sequence[str],
) -> Batch:
    """`Monitor.update_many`, which stops to `settle` at each record that `is_settling`."""
    stops = _settling(ends, previous, times) if ends else set()
    if not stops:
        return monitor.update_many(rows, times, names)
    parts = []
    for start, stop in pairwise(sorted({0, len(times), *stops, *(n + 1 for n in stops)})):
        had_episode = monitor.episode is not None
        part = monitor.update_many(rows[start:stop], times[start:stop], names)
        if start in stops:
            ended = settle(monitor, had_episode, next(iter(part.ended), None))
            part = Batch(part.score, part.p_value, part.expected, [], [ended] if ended else [])
        parts.append(part)
    return Batch(
        np.concatenate([part.score for part in parts]),
        np.concatenate([part.p_value for part in parts]),
        np.concatenate([part.expected for part in parts]),
        [alert for part in parts for alert in part.alerts],
        [episode for part in parts for episode in part.ended],
    )


def _settling(ends: Sequence[float], previous: float | None, times: NDArray) -> set[int]:
    """`is_settling` for many times at once, of which a NaN stands for none."""
    timed = np.flatnonzero(~np.isnan(times))
    now = times[timed]
    before = np.concatenate([now[:1] if previous is None else [previous], now[:-1]])
    latest = np.array([-math.inf, *ends])[np.searchsorted(ends, now, "right")]
    return set(timed[(now < latest + _LATEST) & (before < latest + SETTLING)].tolist())
