"""How often a feature is sampled, and how finely it moves.

Memories and budgets are stated in rows at one a minute. A faster stream has more rows in the same
time, and a slower one needs as many rows to learn from, so each is stretched but never shrunk.
"""

import math

from streamapt.detect.numeric import clip, median, select
from streamapt.detect.record import Record
from streamapt.detect.workspace import Workspace
from streamapt.durations import MINUTE, WEEK
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_MEMORY = 12_288.0  # about eight days
_YOUNG_MEMORY, _LEAST_MEMORY = 0.6, 2048.0  # a share of its rows so far, and rows
_SPAN = 8  # Intervals are measured over this many rows, as times may repeat or swap.
_LATEST_STEPS = 512
_NEGLIGIBLE = 0.01  # of a typical step
_FINE = 0.1  # the share of steps that are finer than the grain
# A step under this share of a coarse one, at this quantile, is jitter on a value that stands still.
_JITTER, _COARSE = 0.005, 0.85
# A step is typical, however seldom the value moves, once it has moved this often within memory.
_TYPICAL_MOVES = 8.0
# Smaller shares of the level are rounding: a double's after some sums, and, until the value has
# shown that it moves more finely, a single-precision float's.
_DOUBLE, _SINGLE = 1e-13, 1e-6


class Cadence(Record):
    interval: float  # in seconds; 0 if unknown
    moves: float  # faded count of steps that were not zero
    typical: float  # their median size
    fine: float
    resolution: float  # below which a difference is rounding
    measured_at: int  # the count of values then


@inlined
def interval(cadence: Cadence) -> float:
    """A stream with no working clock is taken to have a row a minute."""
    return cadence.interval if cadence.interval > 0 else MINUTE


@inlined
def rows_per_minute(cadence: Cadence) -> float:
    """Rows in a minute, and at least 1."""
    return max(MINUTE / interval(cadence), 1.0)


@inlined
def step(cadence: Cadence) -> float:
    """The size of a step that is never news, even on a stream that mostly stands still."""
    return max(cadence.typical * min(cadence.moves / _TYPICAL_MOVES, 1.0), cadence.resolution)


@inlined
def negligible(cadence: Cadence) -> float:
    """A size that counts as none."""
    return _NEGLIGIBLE * step(cadence)


@inlined
def grain(cadence: Cadence) -> float:
    """The finest step that matters: the last digit of a rounded value, or 1 for counts."""
    return max(cadence.fine * min(cadence.moves / _TYPICAL_MOVES, 1.0), cadence.resolution)


@inlined
def has_steps(cadence: Cadence) -> bool:
    """Whether the value has moved often enough to show its usual step."""
    return cadence.moves >= _TYPICAL_MOVES


@inlined
def memory(cadence: Cadence) -> float:
    """The rows of the long memory."""
    return _MEMORY * rows_per_minute(cadence)


@inlined
def kept(cadence: Cadence, rows: float) -> float:
    """The share of the long memory that remains after some rows."""
    return math.exp(-rows / memory(cadence))


@inlined
def kept_of_sizes(cadence: Cadence, rows: float) -> float:
    """A young stream forgets its misses sooner: the first were those of a forecast that had yet
    to learn the day."""
    young = max(_YOUNG_MEMORY * cadence.measured_at, _LEAST_MEMORY)
    return min(kept(cadence, rows), math.exp(-rows / young))


@routine
def measure_interval(space: Workspace, cadence: Cadence, times: Floats, n: int) -> None:
    """Read the interval from the ring of the times of the last of `n` values."""
    spans, found = space.values[0], 0
    for k in range(max(n - len(times), 0) + _SPAN, n, _SPAN // 2):
        spans[found] = abs(times[k % len(times)] - times[(k - _SPAN) % len(times)]) / _SPAN
        found += math.isfinite(spans[found])
    seconds = median(spans[:found]) if found else 0.0
    cadence.interval = clip(seconds, 1.0, WEEK) if seconds > 0 else 0.0


@routine
def measure_steps(space: Workspace, cadence: Cadence, ring: Floats, n: int) -> None:
    """Read the steps from the ring of the last of `n` values."""
    steps, found, level = space.values[0], 0, abs(ring[(n - 1) % len(ring)])
    cadence.moves *= kept(cadence, n - cadence.measured_at)
    for k in range(max(n - _LATEST_STEPS, 1), n):
        steps[found] = abs(ring[k % len(ring)] - ring[(k - 1) % len(ring)])
        level = min(level, abs(ring[k % len(ring)]))
        if steps[found] > 0:
            found += 1
            cadence.moves += k >= cadence.measured_at
    cadence.measured_at = n
    cadence.resolution = level * (_DOUBLE if has_steps(cadence) else _SINGLE)
    if found:
        jitter, moves = _JITTER * select(steps[:found], int(_COARSE * (found - 1))), 0
        for k in range(found):
            steps[moves] = steps[k]
            moves += steps[k] > jitter
        cadence.typical = select(steps[:moves], (moves - 1) // 2)
        cadence.fine = select(steps[:moves], int(_FINE * moves))
