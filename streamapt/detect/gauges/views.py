"""The views of one value: six ways for it to be large, each with a gauge of its own.

value       its distance from the nearest known value, where the density has a gap
high, low   its distance above or below the centre of all values
step        its distance from the previous value
forecast    its miss from the forecast, for the noise of this hour and level
burst       the mean of the last few misses from what is usual, likewise

The last five count together, by a weighted root mean square of their ratios.
"""

import math
from typing import Annotated

from streamapt.detect.expect import sampling
from streamapt.detect.expect.forecast import Prediction
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges import gauge, sizes
from streamapt.detect.gauges.gauge import NOTHING, Gauge, Measure
from streamapt.detect.numeric import LARGEST, clip
from streamapt.detect.record import Record, Records
from streamapt.detect.results import N_VIEWS
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

VALUE, HIGH, LOW, STEP, FORECAST, BURST = range(N_VIEWS)
WEIGHTS = tuple(weight / 12 for weight in (0.0, 1.0, 1.0, 3.0, 4.0, 3.5))
# Any of the views may be the rare one, so each one's chance counts this many times.
_CHANCES = (0.0, 3.0, 3.0, 1.5, 1.5, 1.5)
_SHORT = 4  # values in a burst
_JUMP = 3.0  # times the 99th percentile of the steps
_RUNAWAY = 4 / 3  # A record that follows an extreme counts this many times, as noise sets few.


class Extent(Record):
    """The farthest that values have gone to one side."""

    records: Annotated[Floats, 2]  # in this long memory and the last
    counts: Annotated[Floats, 2]  # of the values in each
    was_extreme: bool  # the last value


class Views(Record):
    gauges: Annotated[Records[Gauge], N_VIEWS]
    extents: Annotated[Records[Extent], 2]  # of HIGH and LOW
    misses: Annotated[Floats, _SHORT - 1]


class Sudden(Record):
    measures: Annotated[Records[Measure], N_VIEWS]
    miss: float  # from what is usual, for the noise
    ratio: float  # how large the value is, by all views but the first
    chance: float  # and how rare
    boost: float  # what the ratio counts for, when it comes to paging


@inlined
def look_up(views: Views, cadence: Cadence, slot: int, volatility: float, sudden: Sudden) -> None:
    """A typical step is never large. It is measured lately, so it already holds the volatility."""
    for view in range(HIGH, N_VIEWS):
        least = sampling.step(cadence) / (max(volatility, 1.0) if view >= FORECAST else 1.0)
        gauge.look_up(views.gauges[view], slot, least, sudden.measures[view])


@routine
def take(
    views: Views,
    cadence: Cadence,
    prediction: Prediction,
    x: float,
    previous: float,
    centre: float,
    sudden: Sudden,
) -> None:
    """Say how large and how rare a number is. Learns nothing."""
    sudden.miss = burst = clip((x - prediction.usual) / prediction.volatility, -LARGEST, LARGEST)
    for miss in views.misses:
        burst += miss
    miss = abs(x - prediction.next) / prediction.volatility
    found = max(x - centre, 0.0), max(centre - x, 0.0), abs(x - previous), miss, abs(burst) / _SHORT
    squares, sudden.chance, sudden.boost = 0.0, 1.0, 1.0
    for view in range(HIGH, N_VIEWS):
        measure = sudden.measures[view]
        gauge.take(views.gauges[view], cadence, found[view - HIGH], measure)
        squares += WEIGHTS[view] * measure.ratio**2
        sudden.chance = min(sudden.chance, _CHANCES[view] * measure.chance)
    sudden.ratio = math.sqrt(squares)
    _take_record(views, HIGH if x > centre else LOW, sudden)


@inlined
def _take_record(views: Views, view: int, sudden: Sudden) -> None:
    """A value beyond the last n has a chance of 1 in n at most, whatever the tail."""
    extent, size = views.extents[view - HIGH], sudden.measures[view].size
    record = max(extent.records[0], extent.records[1])
    if size > record:
        rarer = sizes.rarer(views.gauges[view].sizes, sizes.ratio(size, record))
        sudden.chance = min(sudden.chance, rarer / (extent.counts[0] + extent.counts[1] + 1))
        sudden.boost = _RUNAWAY if extent.was_extreme else 1.0


@routine
def is_sliding_job(views: Views, sudden: Sudden, view: int, start: int, previous: int) -> bool:
    """Whether a departure that began in a half hour is one more run of a job that slides.

    Its runs must have begun with a jump, since any height comes back with the day.
    """
    measure, jump = (
        sudden.measures[view],
        gauge.at_interval(views.gauges[STEP], start, start, previous),
    )
    most = gauge.at_interval(views.gauges[view], measure.slot, start, previous)
    return jump > _JUMP * sudden.measures[STEP].extreme and 0 < measure.size < most


@routine
def learn(views: Views, cadence: Cadence, sudden: Sudden, lesson: int) -> None:
    views.misses[views.gauges[BURST].n % (_SHORT - 1)] = sudden.miss
    for view in range(HIGH, N_VIEWS):
        gauge.learn(views.gauges[view], sudden.measures[view], sampling.negligible(cadence), lesson)
    if lesson == NOTHING:
        return
    for view in (HIGH, LOW):
        extent, measure = views.extents[view - HIGH], sudden.measures[view]
        if extent.counts[0] >= sampling.memory(cadence):
            extent.counts[0], extent.counts[1] = 0.0, extent.counts[0]
            extent.records[0], extent.records[1] = 0.0, extent.records[0]
        extent.counts[0] += 1
        extent.records[0] = max(extent.records[0], measure.size)
        extent.was_extreme = measure.size >= measure.extreme


@inlined
def clear(views: Views) -> None:
    """Forget the last few misses, which were those of a forecast that has moved."""
    for k in range(_SHORT - 1):
        views.misses[k] = 0.0
