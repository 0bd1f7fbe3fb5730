"""From a score to a p-value: the share of the stream's own past scores that reached it.

Past scores include past anomalies, and each would make the next harder to report. So a stretch of
rare points counts as only a few, and a young stream's very highest scores are presumed to have
been real, on a limited credit. Beyond all past scores, the density's own tail takes over.
"""

import math

import numpy as np

from streamapt.detect.workspace import Record
from streamapt.model.compiler import inlined, routine

_BINS = 1024
_MIDDLE_SCORE = 4.0  # Half of the bins lie below it.

# The density's own p-value is the default budget at this score, and falls by e for each 1/slope.
DEFAULT_ALPHA = 0.0005
_ALARMING_SCORE = 4.9
_SLOPE = 2.0

# Past scores fade over as many points as hold ten false alarms, or the default budget's ten.
_FALSE_ALARMS_REMEMBERED = 10.0
_FADE_EVERY = 128
# A new stream may presume this many of its scores real, fewer under a tighter budget. The number
# fades twice as fast as scores do, and ends once this many points were flagged on that ground.
_PRESUMED = 8.0
_CREDIT = 14
# Of the rare points within one stretch, only the first few are counted.
_RARE = 0.001
_STRETCH = 100
_COUNTED = 2

CALIBRATION = np.dtype(
    [
        ("n", "<i8"),  # scores received
        ("weight", "<f8"),  # the same, faded
        ("reached", "<f8", _BINS),  # faded count of scores in each bin or above
        ("improbable", "<f8"),  # faded count of those that the density found improbable
        ("spent", "<i8"),  # of the credit
        ("stretch_end", "<i8"),
        ("stretch_peak", "<f8"),
        ("stretch_count", "<i8"),
    ]
)


@inlined
def density_p_value(score: float) -> float:
    return DEFAULT_ALPHA * math.exp(_SLOPE * (_ALARMING_SCORE - score))


@inlined
def _bin(score: float) -> int:
    position = _BINS * score / (score + _MIDDLE_SCORE)
    return min(int(position), _BINS - 1) if position > 0 else 0


@routine
def calibrate(past: Record, score: float, by_density: float, alpha: float) -> float:
    """Return a score's p-value, then learn the score. `by_density` is the density's own."""
    strictness = min(alpha / DEFAULT_ALPHA, 1.0)
    memory = _FALSE_ALARMS_REMEMBERED / DEFAULT_ALPHA / strictness
    at, one = _bin(score), 1 / (past.weight + 1)
    p_value = plain = past.reached[at] * one + min(by_density, one)
    if past.spent < _CREDIT:
        presumed = min(past.improbable, strictness * _PRESUMED * math.exp(-2 * past.n / memory))
        lenient = max((past.reached[at] - presumed) * one, min(by_density, one))
        p_value = lenient if lenient <= strictness * DEFAULT_ALPHA < plain else plain

    uncounted = _uncounted(past) if p_value <= _RARE else 0
    if uncounted == 0:
        past.spent += p_value < plain
        past.improbable += by_density <= DEFAULT_ALPHA
        reached = past.reached[: at + 1]
        for k in range(len(reached)):
            reached[k] += 1
    elif score <= past.stretch_peak:
        p_value = max(p_value, uncounted * one)  # They do count against each other.
    past.stretch_peak = max(past.stretch_peak, score)

    past.weight += 1
    past.n += 1
    if past.n % _FADE_EVERY == 0:
        _fade(past, 1 - _FADE_EVERY / memory)
    return min(p_value, 1.0)


@inlined
def _uncounted(past: Record) -> int:
    """Note a rare point, and return how many the stretch has beyond those that are counted."""
    if past.n >= past.stretch_end:
        past.stretch_end, past.stretch_count, past.stretch_peak = past.n + _STRETCH, 0, 0.0
    past.stretch_count += 1
    return max(past.stretch_count - _COUNTED, 0)


@inlined
def _fade(past: Record, factor: float) -> None:
    past.weight *= factor
    past.improbable *= factor
    for k in range(_BINS):
        past.reached[k] *= factor
