"""The views of a feature: its value, and numbers that put the value in context.

value       the value itself
forecast    its miss from what the season and the previous value predicted
burst       the mean miss from the season over the last few points
level       the same over a longer time
jump        the mean size of the last few steps
volatility  the same over a longer time
"""

import math

import numpy as np

from streamapt.detect import habits, season
from streamapt.detect.numeric import clip
from streamapt.detect.results import VIEWS
from streamapt.detect.workspace import Record
from streamapt.model.compiler import inlined, routine
from streamapt.model.likelihood import Floats

VALUE, FORECAST, BURST, LEVEL, JUMP, VOLATILITY, JOINT = range(len(VIEWS))
N_VIEWS = JOINT  # of one feature alone

_SPIKE = 4.0  # spreads from the median, beyond which a value may be a habit
_SHORT = 4  # points in a burst or a jump
_LEVEL_MEMORY = 12.0
_VOLATILITY_MEMORY = 40.0
# Past values are remembered clipped to this multiple of the usual range, so that context measures
# how long something lasts, and one wild value has no echo.
_TAME_RANGE = 1.5

CONTEXT = np.dtype(
    [
        ("seasons", season.SEASONS),
        ("habits", habits.HABITS),
        ("previous", "<f8"),  # this and the rest are of tamed values
        ("previous_miss", "<f8"),  # from the season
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
def without_habit(context: Record, fit: Record, x: float, time: float) -> float:
    """The value, or the forecast in its place if it is a spike that comes every day."""
    if abs(x - fit.median) > _SPIKE * fit.spread:
        low, high = habits.reach(context.habits, fit.median, time - context.seasons.origin)
        if low <= x <= high:
            return season.usual(context.seasons, time)
    return x


@routine
def observe(
    context: Record, fit: Record, correlation: float, x: float, time: float, out: Floats
) -> float:
    """Write what each context view makes of a value, and return its forecast. Learns nothing."""
    n, normal, tamed = context.seasons.n, season.usual(context.seasons, time), tame(fit, x)
    forecast = normal + correlation * context.previous_miss
    misses, steps = x - normal, abs(x - context.previous)
    for k in range(_SHORT - 1):
        misses += context.misses[k]
        steps += context.steps[k]
    out[FORECAST] = x - forecast
    out[BURST] = misses / _SHORT
    out[JUMP] = steps / _SHORT
    out[LEVEL] = _toward(context.level, tamed - normal, min(n, _LEVEL_MEMORY))
    step = abs(tamed - context.previous)
    out[VOLATILITY] = _toward(context.volatility, step, min(n, _VOLATILITY_MEMORY))
    return forecast


@inlined
def _toward(mean: float, x: float, memory: float) -> float:
    return mean + (x - mean) / memory


@routine
def advance(context: Record, fit: Record, raw: float, time: float, seen: Floats) -> None:
    """Remember what the views saw. The seasons learn afterwards."""
    x, n = tame(fit, seen[VALUE]), context.seasons.n
    if not math.isnan(seen[FORECAST]):
        normal = season.usual(context.seasons, time)
        context.misses[n % (_SHORT - 1)] = x - normal
        context.steps[n % (_SHORT - 1)] = abs(x - context.previous)
        context.previous_miss = x - normal
        context.level, context.volatility = seen[LEVEL], seen[VOLATILITY]
    habits.learn(context.habits, raw, time - context.seasons.origin)
    context.previous = x
