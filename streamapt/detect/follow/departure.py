"""One feature's departure from what should be: how far it has gone, and whether it is over.

What should be is the baseline, and for the first hours also where the forecast stood, since a day
may run high or low. A value is *back* once it has come half the way to that, and is near enough
to be ordinary. A value that has not moved is never back, whatever has come down to meet it.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import LARGEST, clip, toward
from streamapt.detect.record import Record
from streamapt.detect.score import ladder, views
from streamapt.durations import HOUR, MINUTE
from streamapt.jit import inlined, routine

if TYPE_CHECKING:
    from streamapt.detect.state import Feature, Reading

CALM, MUTED, PENDING, FIRING = range(4)  # the phases
BACK, SHORT, OUT = range(3)  # A value is back, or has not come far enough, or is not even ordinary.
_LEAST_ROWS = 12  # before a departure is accepted, and in which the forecast is forgotten
_FORECAST_MEMORY = 3 * HOUR
_NEAR = 1.5  # routine extremes from what should be
_SIZE_MEMORY = 8  # values
# It is over after values have been back for this long, but within these numbers of them.
_RECOVERY, _FEWEST_BACK, _MOST_BACK = 30 * MINUTE, 3.0, 10.0
# Its first values are learned, so that a heavy tail is, and an outage teaches what a spike does.
# For a while longer its peaks are noted, so that a job becomes routine.
_TAUGHT_ROWS, _NOTED = 2, 2 * HOUR
_MOST_INTERVALS = 10.0  # that one row adds to its age, so that a wild time ends nothing


class Departure(Record):
    phase: int
    since: int  # the observation at which it began
    since_time: float  # that one's time, if it had any
    start: float  # its time by the feature's own clock
    slot: int  # and its half hour
    age: float  # in seconds
    rows: int
    lasted: float  # the seconds between values that were not back
    side: int
    sudden: bool  # whether the forecast had not followed it
    size: float  # a running mean over the values that were not back
    peak: float  # the largest of their sizes
    known: float  # the size that alerts have told of
    value: float  # the last that was not back
    n_back: int  # values back, less those that fell short
    was_back: bool


class Standing(Record):
    low: float  # of what should be
    high: float
    size: float  # of the value's distance from that, in the ladder's unit
    side: int
    where: int
    at_former: bool  # whether it is back only at a baseline that was left


@routine
def measure(departure: Departure, cadence: Cadence, reading: "Reading", categorical: bool) -> None:
    """Say where a value stands in an open departure. Learns nothing."""
    standing, x, lasting = reading.standing, reading.x, reading.lasting
    if categorical:
        standing.size, standing.side = reading.ratio, 0
        standing.where = OUT if x == departure.value or standing.size > 1 else BACK
        return
    standing.low, standing.high = low, high = _what_should_be(departure, cadence, reading)
    distance = clip((x - clip(x, low, high)) / lasting.unit, -LARGEST, LARGEST)
    standing.size = size = ladder.size_of(distance, clip(low / lasting.unit, 0.0, LARGEST))
    standing.side = int(np.sign(distance))
    halfway, noise = departure.size / 2, _noise(reading)
    near = _NEAR * ladder.ordinary(lasting, distance) if lasting.known else halfway
    is_short = standing.side == departure.side and size > max(halfway, noise)
    standing.where = OUT if size > max(near, noise) else SHORT if is_short else BACK
    if x == departure.value:
        standing.where = max(standing.where, SHORT)


@inlined
def _what_should_be(
    departure: Departure, cadence: Cadence, reading: "Reading"
) -> tuple[float, float]:
    prediction, span = reading.prediction, reading.span
    low, high = min(prediction.usual, prediction.next), max(prediction.usual, prediction.next)
    if not reading.lasting.known:
        return low, high
    memory = max(_FORECAST_MEMORY, _LEAST_ROWS * sampling.interval(cadence))
    weight = departure.sudden * math.exp(-departure.age / memory)
    below, above = max(span.low - low, 0.0), max(high - span.high, 0.0)
    return span.low - weight * below, span.high + weight * above


@inlined
def _noise(reading: "Reading") -> float:
    return views.usual_miss(reading.sudden, reading.prediction) / reading.lasting.unit


@routine
def begin(feature: "Feature", reading: "Reading", index: int, time: float) -> None:
    """Start a departure at a value, muted."""
    departure, standing = feature.departure, reading.standing
    departure.since, departure.since_time, departure.start = index, time, reading.now
    departure.slot, departure.sudden = (
        reading.span.slot,
        reading.sudden.ratio >= reading.ratio,
    )
    departure.rows = departure.n_back = departure.was_back = False
    departure.age = departure.lasted = departure.size = departure.peak = departure.known = 0.0
    departure.phase, departure.side, departure.value = MUTED, 0, reading.x
    if not departure.sudden:
        _date_back(departure, feature)
    measure(departure, feature.cadence, reading, feature.fit.categorical)
    if not feature.fit.categorical:
        departure.side = standing.side or int(np.sign(reading.x - reading.prediction.usual))
        standing.size = max(standing.size, _noise(reading))
    departure.size, standing.where, standing.at_former = standing.size, OUT, False


@inlined
def _date_back(departure: Departure, feature: "Feature") -> None:
    """What the ladder finds began with the run of values that were not ordinary."""
    back = clip(feature.ladder.run, 0, min(feature.fit.n, len(feature.times)))
    if back:
        at = (feature.fit.n - back) % len(feature.times)
        departure.since, departure.since_time = feature.indices[at], feature.times[at]
        departure.age = departure.lasted = back * sampling.interval(feature.cadence)
        departure.start -= departure.age


@inlined
def follow(departure: Departure, cadence: Cadence, reading: "Reading", is_back: bool) -> None:
    """Take in one more observation, which may lack the feature."""
    standing, elapsed = reading.standing, reading.now - departure.start - departure.age
    most = _MOST_INTERVALS * sampling.interval(cadence)
    has_clock = cadence.interval > 0 and elapsed > -most
    elapsed = (
        clip(elapsed, 0.0, most) if has_clock else sampling.interval(cadence) * (departure.rows > 0)
    )
    departure.age, departure.rows = departure.age + elapsed, departure.rows + 1
    if not reading.scored:
        return
    if is_back:
        departure.n_back += 1
    else:
        departure.n_back = 0 if standing.where == OUT else max(departure.n_back - 1, 0)
        departure.lasted += 0.0 if departure.was_back else elapsed
        departure.size = toward(departure.size, standing.size, min(departure.rows, _SIZE_MEMORY))
        departure.peak, departure.value = max(departure.peak, standing.size), reading.x
    departure.was_back = is_back


@inlined
def has_recovered(departure: Departure, cadence: Cadence) -> bool:
    rows = clip(_RECOVERY / sampling.interval(cadence), _FEWEST_BACK, _MOST_BACK)
    return departure.n_back >= sampling.patience(cadence, rows)


@inlined
def is_overdue(departure: Departure, accept_after: float) -> bool:
    """Whether it is time to accept it. A value that is back is not what should be accepted."""
    return departure.age >= accept_after and departure.rows > _LEAST_ROWS and not departure.was_back


@inlined
def is_away(departure: Departure, reading: "Reading") -> bool:
    """Whether a value belongs to a departure, and so says nothing of what is usual."""
    standing = reading.standing
    return departure.phase != CALM and bool(standing.where != BACK or standing.at_former)


@inlined
def lesson(departure: Departure, reading: "Reading") -> int:
    """How much of a value's sizes may be learned."""
    if not is_away(departure, reading) or departure.rows <= _TAUGHT_ROWS:
        return views.ALL
    return views.PEAKS if departure.age < _NOTED else views.NOTHING
