"""How far off the forecast usually is: a mean miss, times factors for the hour and the level."""

import math
from typing import Annotated

import numpy as np

from streamapt.detect.numeric import clip, place, toward
from streamapt.detect.record import Record, Singles
from streamapt.durations import DAY, MINUTE
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_HOURS, _LEVELS = 48, 12  # bins of the day, and of the usual values
_NO_BIN = -1
_LEVELS_PER_DEVIATION = 3.0
_WIDE = 3.0  # mean misses
_MEMORY = 2048.0
# A factor starts as if it had seen this many misses. It remembers this many minutes of its own
# bin, which is about a week of a half hour, and no fewer misses than this.
_PRIOR, _MINUTES, _LEAST_MEMORY = 20.0, 200.0, 30.0
_LEVEL_MEMORY = 4.0  # times that, as there are a quarter as many bins
_LEAST_FACTOR, _MOST_FACTOR, _MOST_RATIO = 0.1, 100.0, 16.0
_STEEPEST = 3.0  # from one level's factor to the next
_MOST_CORRECTION = 4.0  # of a miss by its factor, before it enters the mean


class Noise(Record):
    mean: float
    factors: Annotated[Floats, _HOURS + _LEVELS]
    counts: Annotated[Singles, _HOURS + _LEVELS]


@inlined
def start(noise: Noise, mean: float) -> None:
    noise.mean = mean
    for at in range(len(noise.factors)):
        noise.factors[at] = 1.0


@inlined
def hour_bin(clock: float) -> int:
    days = clock / DAY
    return _NO_BIN if math.isnan(clock) else place((days - np.floor(days)) * _HOURS, _HOURS)


@inlined
def level_bin(noise: Noise, height: float, deviation: float) -> int:
    """The bin of a level so high above the centre, from which values have this mean deviation.

    If that is hardly more than the noise, the level is high only in a burst, which must not
    excuse its own misses.
    """
    if deviation <= _WIDE * noise.mean:
        return _NO_BIN
    return _HOURS + place(_LEVELS / 2 + _LEVELS_PER_DEVIATION * (height / deviation), _LEVELS)


@inlined
def factor(noise: Noise, hour: int, level: int) -> float:
    by_hour = 1.0 if hour == _NO_BIN else noise.factors[hour]
    if level == _NO_BIN:
        return by_hour
    # A level that has long not been visited may have been quiet only then.
    above = noise.factors[min(level + 1, len(noise.factors) - 1)]
    return by_hour * max(noise.factors[level], above / _STEEPEST)


@routine
def learn(noise: Noise, hour: int, level: int, miss: float, n: int, interval: float) -> None:
    """Learn the size of the `n`th miss."""
    now, memory = factor(noise, hour, level), max(_MINUTES * MINUTE / interval, _LEAST_MEMORY)
    if noise.mean > 0:
        ratio = min(miss / noise.mean / now, _MOST_RATIO)
        if level != _NO_BIN:
            _adjust(noise, level, ratio, _LEVEL_MEMORY * memory)
        if hour != _NO_BIN:
            _adjust(noise, hour, ratio, memory)
    plain = miss / clip(now, 1 / _MOST_CORRECTION, _MOST_CORRECTION)
    noise.mean = toward(noise.mean, plain, min(n, _MEMORY * max(MINUTE / interval, 1.0)))


@inlined
def _adjust(noise: Noise, at: int, ratio: float, memory: float) -> None:
    noise.counts[at] = min(noise.counts[at] + 1, memory)
    change = toward(1.0, ratio, min(noise.counts[at] + _PRIOR, memory))
    noise.factors[at] = clip(noise.factors[at] * change, _LEAST_FACTOR, _MOST_FACTOR)
