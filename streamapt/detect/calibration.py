"""From a score to a p-value: the share of the stream's own past scores that reached it.

Past scores include past anomalies, and each would make the next harder to report. So an episode
counts as only a few points, and a young stream's very highest scores are presumed real. Beyond
all past scores, and to say what is improbable at all, the density's own tail takes over.
"""

import math

import numpy as np

from streamapt.detect.workspace import Record
from streamapt.model.compiler import inlined, routine

_BINS = 1024
_MIDDLE_SCORE = 4.0  # Half of the bins lie below it.

# The density's own p-value is one in a thousand at this score, and falls by e for each 1/slope.
_ONE_IN_A_THOUSAND = 4.8
_SLOPE = 2.0

# Past scores fade over this many points, or over as many as hold ten false alarms.
_MEMORY = 10_000.0
_FALSE_ALARMS_REMEMBERED = 10.0
_FADE_EVERY = 128
# A new stream starts with the budget of this many points for anomalies presumed real.
_PRESUMED = 8000.0
# Of the points this rare within one stretch, only the first few are counted.
_RARE = 0.002
_STRETCH = 100
_COUNTED = 3.0

CALIBRATION = np.dtype(
    [
        ("n", "<i8"),  # scores received
        ("weight", "<f8"),  # the same, faded
        ("reached", "<f8", _BINS),  # faded count of scores in each bin or above
        ("improbable", "<f8"),  # faded count of those that the density found improbable
        ("stretch_end", "<i8"),
        ("stretch_count", "<i8"),
    ]
)


@inlined
def density_p_value(score: float) -> float:
    return 1e-3 * math.exp(_SLOPE * (_ONE_IN_A_THOUSAND - score))


@inlined
def _bin(score: float) -> int:
    position = _BINS * score / (score + _MIDDLE_SCORE)
    return min(int(position), _BINS - 1) if position > 0 else 0


@routine
def calibrate(past: Record, score: float, by_density: float, alpha: float) -> float:
    """Return a score's p-value, then learn the score. `by_density` is the density's own."""
    memory = max(_MEMORY, _FALSE_ALARMS_REMEMBERED / alpha)
    at = _bin(score)
    presumed = min(past.improbable, min(alpha, 1e-3) * _PRESUMED * math.exp(-past.n / memory))
    by_history = (past.reached[at] - presumed) / (past.weight + 1)
    p_value = max(by_history, min(by_density, 1 / (past.weight + 1)))

    if p_value > _RARE or _still_counts(past):
        reached = past.reached[: at + 1]
        for k in range(len(reached)):
            reached[k] += 1
        past.improbable += by_density <= 1e-3
    past.weight += 1
    past.n += 1
    if past.n % _FADE_EVERY == 0:
        _fade(past, 1 - _FADE_EVERY / memory)
    return p_value


@inlined
def _still_counts(past: Record) -> bool:
    if past.n >= past.stretch_end:
        past.stretch_end, past.stretch_count = past.n + _STRETCH, 0
    past.stretch_count += 1
    return past.stretch_count <= _COUNTED


@inlined
def _fade(past: Record, factor: float) -> None:
    past.weight *= factor
    past.improbable *= factor
    for k in range(_BINS):
        past.reached[k] *= factor
