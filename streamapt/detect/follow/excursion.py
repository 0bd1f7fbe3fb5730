"""One feature's departure from what should be: how far it has gone, and whether it is over.

What should be is the baseline, and for the first hours also where the forecast stood, since a day
may run high or low. A value is *back* once it has come half the way to that, and is near enough
to be ordinary. A value that has not moved is never back, whatever has come down to meet it.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from streamapt.detect import episodes
from streamapt.detect.episodes import BACK, CALM, OUT, SHORT, Departure
from streamapt.detect.expect import sampling
from streamapt.detect.numeric import LARGEST, clip, toward
from streamapt.detect.record import Record
from streamapt.detect.score import ladder, views
from streamapt.durations import HOUR
from streamapt.jit import inlined, routine

if TYPE_CHECKING:
    from streamapt.detect.state import Feature, Reading

_FORECAST_MEMORY = 3 * HOUR
_NEAR = 1.5  # routine extremes from what should be
_SIZE_MEMORY = 8  # values
# Its first values are learned, so that a heavy tail is, and an outage teaches what a spike does.
# For a while longer its peaks are noted, so that a job becomes routine.
_TAUGHT_ROWS, _NOTED = 2, 2 * HOUR


class Excursion(Record):
    slot: int  # the half hour in which the departure began
    sudden: bool  # whether the forecast had not followed it
    size: float  # a running mean over the values that were not back
    value: float  # the last of those


class Standing(Record):
    low: float  # of what should be
    high: float
    size: float  # of the value's distance from that, in the ladder's unit
    side: int
    where: int
    at_former: bool  # whether it is back only at a baseline that was left


@routine
def measure(feature: "Feature", reading: "Reading") -> None:
    """Say where a value stands in an open departure. Learns nothing."""
    standing, x, lasting = reading.standing, reading.x, reading.lasting
    departure, excursion = feature.departure, feature.excursion
    if feature.fit.categorical:
        standing.size, standing.side = reading.ratio, 0
        standing.where = OUT if x == excursion.value or standing.size > 1 else BACK
        return
    standing.low, standing.high = low, high = _what_should_be(feature, reading)
    distance = clip((x - clip(x, low, high)) / lasting.unit, -LARGEST, LARGEST)
    standing.size = size = ladder.size_of(distance, clip(low / lasting.unit, 0.0, LARGEST))
    standing.side = int(np.sign(distance))
    halfway, noise = excursion.size / 2, _noise(reading)
    near = _NEAR * ladder.ordinary(lasting, distance) if lasting.known else halfway
    is_short = standing.side == departure.side and size > max(halfway, noise)
    standing.where = OUT if size > max(near, noise) else SHORT if is_short else BACK
    if x == excursion.value:
        standing.where = max(standing.where, SHORT)


@inlined
def _what_should_be(feature: "Feature", reading: "Reading") -> tuple[float, float]:
    prediction, span = reading.prediction, reading.span
    low, high = min(prediction.usual, prediction.next), max(prediction.usual, prediction.next)
    if not reading.lasting.known:
        return low, high
    memory = max(_FORECAST_MEMORY, episodes.LEAST_ROWS * sampling.interval(feature.cadence))
    weight = feature.excursion.sudden * math.exp(-feature.departure.age / memory)
    below, above = max(span.low - low, 0.0), max(high - span.high, 0.0)
    return span.low - weight * below, span.high + weight * above


@inlined
def _noise(reading: "Reading") -> float:
    return views.usual_miss(reading.sudden, reading.prediction) / reading.lasting.unit


@routine
def begin(feature: "Feature", reading: "Reading", index: int, time: float) -> None:
    """Start a departure at a value, muted."""
    departure, excursion, standing = feature.departure, feature.excursion, reading.standing
    excursion.slot, excursion.sudden = reading.span.slot, reading.sudden.ratio >= reading.ratio
    excursion.size, excursion.value = 0.0, reading.x
    # What the ladder finds began with the run of values that were not ordinary.
    back = clip(feature.ladder.run, 0, min(feature.fit.n, len(feature.times)))
    back = 0 if excursion.sudden else back
    if back:
        at = (feature.fit.n - back) % len(feature.times)
        index, time = feature.indices[at], feature.times[at]
    episodes.begin(departure, 0, index, time, back * sampling.interval(feature.cadence))
    measure(feature, reading)
    if not feature.fit.categorical:
        departure.side = standing.side or int(np.sign(reading.x - reading.prediction.usual))
        standing.size = max(standing.size, _noise(reading))
    excursion.size, standing.where, standing.at_former = standing.size, OUT, False


@inlined
def follow(feature: "Feature", reading: "Reading") -> None:
    departure, excursion = feature.departure, feature.excursion
    if departure.phase != CALM and reading.scored and not departure.was_back:
        memory = min(departure.rows, _SIZE_MEMORY)
        excursion.size = toward(excursion.size, reading.standing.size, memory)
        excursion.value = reading.x


@inlined
def is_away(departure: Departure, reading: "Reading") -> bool:
    """Whether a value belongs to a departure, and so says nothing of what is usual."""
    standing = reading.standing
    return bool(departure.phase != CALM or departure.outcome) and bool(
        standing.where != BACK or standing.at_former
    )


@inlined
def lesson(departure: Departure, reading: "Reading") -> int:
    """How much of a value's sizes may be learned."""
    if not is_away(departure, reading) or departure.rows <= _TAUGHT_ROWS:
        return views.ALL
    return views.PEAKS if departure.age < _NOTED else views.NOTHING
