"""The views of a feature: its value, and numbers that put the value in context."""

import math

import numpy as np

from streamapt.detect import season
from streamapt.detect.numeric import clip
from streamapt.detect.results import VIEWS
from streamapt.detect.workspace import Record
from streamapt.model.compiler import inlined, routine
from streamapt.model.likelihood import Floats

VALUE, FORECAST, BURST, LEVEL, JUMP, VOLATILITY, JOINT = range(len(VIEWS))
N_VIEWS = JOINT  # of one feature alone

_SHORT = 4  # points in a burst or a jump
_LEVEL_MEMORY = 12.0
_VOLATILITY_MEMORY = 40.0
# Slow views see values clipped to this multiple of the usual range, so that they measure how
# long something lasts and recover from one wild value at once.
_TAME_RANGE = 1.5

CONTEXT = np.dtype(
    [
        ("seasons", season.SEASONS),
        ("previous", "<f8"),
        ("previous_tame", "<f8"),
        ("previous_miss", "<f8"),  # tame, from the season
        ("misses", "<f8", _SHORT - 1),
        ("steps", "<f8", _SHORT - 1),
        ("level", "<f8"),
        ("volatility", "<f8"),
    ]
)


@inlined
def tame(fit: Record, x: float) -> float:
    low = fit.median + _TAME_RANGE * (fit.low - fit.median)
    return clip(x, low, fit.median + _TAME_RANGE * (fit.high - fit.median))


@inlined
def usual(context: Record, time: float) -> float:
    return season.forecast(context.seasons, context.seasons.chosen, time)


@routine
def observe(
    context: Record, fit: Record, correlation: float, x: float, time: float, out: Floats
) -> float:
    """Write what each context view makes of a value, and return its forecast. Learns nothing."""
    n, normal, tamed = context.seasons.n, usual(context, time), tame(fit, x)
    forecast = normal + correlation * context.previous_miss
    misses, steps = x - normal, abs(x - context.previous)
    for k in range(_SHORT - 1):
        misses += context.misses[k]
        steps += context.steps[k]
    out[FORECAST] = x - forecast
    out[BURST] = misses / _SHORT
    out[JUMP] = steps / _SHORT
    out[LEVEL] = _toward(context.level, tamed - normal, min(n, _LEVEL_MEMORY))
    step = abs(tamed - context.previous_tame)
    out[VOLATILITY] = _toward(context.volatility, step, min(n, _VOLATILITY_MEMORY))
    return forecast


@inlined
def _toward(mean: float, x: float, memory: float) -> float:
    return mean + (x - mean) / memory


@routine
def advance(context: Record, fit: Record, time: float, seen: Floats) -> None:
    """Remember what the views saw. The seasons learn afterwards."""
    x, n = seen[VALUE], context.seasons.n
    if not math.isnan(seen[FORECAST]):
        normal = usual(context, time)
        context.misses[n % (_SHORT - 1)] = x - normal
        context.steps[n % (_SHORT - 1)] = abs(x - context.previous)
        context.previous_miss = tame(fit, x) - normal
        context.level, context.volatility = seen[LEVEL], seen[VOLATILITY]
    context.previous, context.previous_tame = x, tame(fit, x)
