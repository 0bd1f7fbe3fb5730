"""How often a feature is sampled, and how finely it moves.

Memories and budgets are stated in rows at one a minute. A faster stream has more rows in the same
time, and a slower one needs as many rows to learn from, so each is stretched but never shrunk.
"""

import math

import numpy as np

from streamapt.detect.numeric import clip, median, select
from streamapt.detect.workspace import Record, Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

MINUTE, HOUR, DAY, WEEK = 60.0, 3600.0, 86_400.0, 604_800.0
MEMORY = 12_288.0  # about eight days
_YOUNG_MEMORY, _LEAST_MEMORY = 0.6, 2048.0  # a share of its rows so far, and rows
_SPAN = 8  # Intervals are measured over this many rows, as times may repeat or swap.
_LATEST_STEPS = 512
_FINE = 0.1  # the share of steps that are finer than the grain
# A step is routine, however seldom the value moves, once it has moved this often within memory.
_ROUTINE_MOVES = 8.0

PACE = np.dtype(
    [
        ("interval", "<f8"),  # in seconds; 0 if unknown
        ("moves", "<f8"),  # faded count of steps that were not zero
        ("typical", "<f8"),  # their median size
        ("fine", "<f8"),
        ("measured_at", "<i8"),  # the count of values then
    ]
)


@inlined
def interval(pace: Record) -> float:
    """A stream with no working clock is taken to have a row a minute."""
    return pace.interval if pace.interval > 0 else MINUTE


@inlined
def haste(pace: Record) -> float:
    """Rows in a minute, and at least 1."""
    return max(MINUTE / interval(pace), 1.0)


@inlined
def patience(pace: Record, rows: float) -> float:
    """How long to wait for something to pass. On a fast stream that is more rows, but less time."""
    return rows * math.sqrt(haste(pace))


@inlined
def step(pace: Record) -> float:
    """The size of a step that is never news, even on a stream that mostly stands still."""
    return pace.typical * min(pace.moves / _ROUTINE_MOVES, 1.0)


@inlined
def grain(pace: Record) -> float:
    """The finest step that matters: the last digit of a rounded value, or 1 for counts."""
    return pace.fine * min(pace.moves / _ROUTINE_MOVES, 1.0)


@inlined
def kept(pace: Record, rows: float) -> float:
    """The share of the long memory that remains after some rows."""
    return math.exp(-rows / (MEMORY * haste(pace)))


@inlined
def kept_of_sizes(pace: Record, rows: float) -> float:
    """A young stream forgets its misses sooner: the first were those of a forecast that had yet
    to learn the day."""
    young = max(_YOUNG_MEMORY * pace.measured_at, _LEAST_MEMORY)
    return min(kept(pace, rows), math.exp(-rows / young))


@routine
def measure_interval(space: Workspace, pace: Record, times: Floats, n: int) -> None:
    """Read the interval from the ring of the times of the last of `n` values."""
    spans, found = space.values[0], 0
    for k in range(max(n - len(times), 0) + _SPAN, n, _SPAN // 2):
        spans[found] = abs(times[k % len(times)] - times[(k - _SPAN) % len(times)]) / _SPAN
        found += math.isfinite(spans[found])
    seconds = median(spans[:found]) if found else 0.0
    pace.interval = clip(seconds, 1.0, WEEK) if seconds > 0 else 0.0


@routine
def measure_steps(space: Workspace, pace: Record, ring: Floats, n: int) -> None:
    """Read the steps from the ring of the last of `n` values."""
    steps, found = space.values[0], 0
    pace.moves *= kept(pace, n - pace.measured_at)
    for k in range(max(n - _LATEST_STEPS, 1), n):
        steps[found] = abs(ring[k % len(ring)] - ring[(k - 1) % len(ring)])
        if steps[found] > 0:
            found += 1
            pace.moves += k >= pace.measured_at
    pace.measured_at = n
    if found:
        pace.typical = select(steps[:found], (found - 1) // 2)
        pace.fine = select(steps[:found], int(_FINE * found))
