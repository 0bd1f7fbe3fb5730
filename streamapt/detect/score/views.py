"""The views of a feature: six ways for a value to be large, each against its own past.

value       one over its predictive density, to a power
high, low   its distance above or below the centre of all values
step        its distance from the previous value
forecast    its miss from the forecast, for the noise of this hour and level
burst       the mean of the last few misses from what is usual, likewise

A view is *large* by its ratio to the greater of its routine extreme, which 1 size in 100
exceeds, and what routine explains. It is *rare* by the chance that its tail gives that size.
A value beyond the last n is also rare by rank: whatever the tail, its chance is 1 in n at most.
"""

import math
from typing import Annotated

from streamapt.detect import sizes
from streamapt.detect.expect import sampling, slots
from streamapt.detect.expect.forecast import Prediction
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import LARGEST, clip, toward
from streamapt.detect.record import Record, Records
from streamapt.detect.results import N_VIEWS
from streamapt.detect.score import routine as routines
from streamapt.detect.sizes import Sizes
from streamapt.detect.workspace import LUMPY, Workspace
from streamapt.durations import HOUR, MINUTE
from streamapt.jit import inlined, routine
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

VALUE, HIGH, LOW, STEP, FORECAST, BURST = range(N_VIEWS)

_WEIGHTS = (0.5, 0.5, 0.5, 3.0, 4.0, 3.5)
_SHORT = 4  # values in a burst
_DENSITY_POWER = 0.25  # It makes that view grow about as the others do.
_TAIL = 0.1
_LEAST_SLOPE = 0.4  # A tail is taken to be no lighter than a normal law's is at its start.
# Any of the views may be the rare one, so each one's chance counts this many times.
_CHANCES = (2.7, 2.7, 2.7, 1.35, 1.35, 1.35)
# The density knows nothing of rhythms, and ends abruptly beyond their usual peaks.
_WITH_RHYTHM = 100.0
# Where values have stood still it finds any move astounding, so its ratio is held to this many
# times the largest of the others.
_DENSITY_LEAD = 3.0
LEAST_RATIO, MOST_RATIO = 1e-3, 1e9
_LATELY, _MOST_LATELY = 7.0, 2.0  # the memory of the running ratio, and the most it takes in
NEGLIGIBLE = 0.01  # of a routine step
NOTHING, PEAKS, ALL = range(3)  # how much a value teaches
_ABOUT = 1.2
_MOST_BETWEEN_REVIEWS = 512
_RECORDED = LOW + 1  # The views of the value itself keep records.


class Views(Record):
    sizes: Annotated[Records[sizes.Sizes], N_VIEWS]
    routine: routines.Routine
    records: Annotated[Floats, 2, _RECORDED]  # the largest sizes of this long memory and the last
    recorded: Annotated[Ints, 2]  # and the values in each
    was_extreme: Annotated[Ints, _RECORDED]  # the last size
    n: int  # values learned
    reviewed_at: int
    lately: float  # a running mean of the ratio
    misses: Annotated[Floats, _SHORT - 1]


class Sudden(Record):
    sizes: Annotated[Floats, N_VIEWS]
    extremes: Annotated[Floats, N_VIEWS]
    seasonal: Annotated[Floats, N_VIEWS]
    slot: int
    volatility: float
    miss: float  # from what is usual, for the noise
    burst: float  # with its sign
    parts: Annotated[Floats, N_VIEWS]  # of the square of `ratio`
    ratio: float  # how large the value is, by all views
    chance: float  # and how rare
    is_runaway: bool  # a record that follows an extreme, which noise hardly ever sets
    lately: float


@inlined
def look_at_density(sudden: Sudden, surprise: float) -> None:
    sudden.sizes[VALUE] = math.exp(_DENSITY_POWER * surprise)


@routine
def look(
    views: Views, prediction: Prediction, x: float, previous: float, centre: float, sudden: Sudden
) -> None:
    """Write the sizes of a number. Learns nothing."""
    size, sudden.volatility = sudden.sizes, prediction.volatility
    size[HIGH], size[LOW], size[STEP] = (
        max(x - centre, 0.0),
        max(centre - x, 0.0),
        abs(x - previous),
    )
    size[FORECAST] = abs(x - prediction.next) / prediction.volatility
    sudden.miss = clip((x - prediction.usual) / prediction.volatility, -LARGEST, LARGEST)
    misses = sudden.miss
    for k in range(_SHORT - 1):
        misses += views.misses[k]
    sudden.burst = misses / _SHORT
    size[BURST] = abs(sudden.burst)


@inlined
def usual_miss(sudden: Sudden, prediction: Prediction) -> float:
    """The forecast's routine extreme, here and now."""
    return max(sudden.extremes[FORECAST], sudden.seasonal[FORECAST]) * prediction.volatility


@inlined
def is_seasonal(sudden: Sudden) -> bool:
    """Whether a value about as high, or as low, keeps coming at this time."""
    view = HIGH if sudden.sizes[HIGH] > 0 else LOW
    return sudden.sizes[view] < _ABOUT * sudden.seasonal[view]


@inlined
def read_tail(space: Workspace, seen: Sizes, kept: float) -> None:
    """Jobs and bursts make lumps in the tail of a view's sizes."""
    sizes.refit(space, seen, _TAIL, LUMPY, kept)


@inlined
def rarer(seen: Sizes, ratio: float) -> float:
    """How much less often a size comes than one `ratio` times smaller."""
    return ratio ** (-math.log(10) / max(seen.slope, _LEAST_SLOPE))


@inlined
def chance(seen: Sizes, ratio: float) -> float:
    """How often a size reaches so many routine extremes, if its tail goes on as it starts."""
    return _TAIL / 10 * rarer(seen, ratio)


@inlined
def _chance(views: Views, cadence: Cadence, view: int, sudden: Sudden) -> float:
    """A fast stream's budget lies far out in the tail, where its hourly peaks know better."""
    seen, size, hourly = views.sizes[view], sudden.sizes[view], views.routine.hourly[view]
    if sampling.rows_per_minute(cadence) > 1 and size > hourly > sudden.extremes[view]:
        by_row = views.routine.hourly_share * sampling.interval(cadence) / HOUR
        return by_row * rarer(seen, ratio_of(size, hourly))
    return chance(seen, ratio_of(size, sudden.extremes[view]))


@inlined
def ratio_of(size: float, extreme: float) -> float:
    return clip(size / extreme, LEAST_RATIO, MOST_RATIO) if size > 0 else LEAST_RATIO


@inlined
def _least_extreme(cadence: Cadence, view: int, sudden: Sudden) -> float:
    """A routine step is never large. It is measured lately, so it already holds the volatility."""
    if view == VALUE:
        return 0.0
    return sampling.step(cadence) / (
        max(sudden.volatility, 1.0) if view in (FORECAST, BURST) else 1.0
    )


@routine
def judge(
    views: Views, cadence: Cadence, clock: float, numeric: bool, rhythmic: bool, sudden: Sudden
) -> None:
    """Say how large and how rare the sizes are. A category has only the first."""
    past, timed = views.routine, not math.isnan(clock)
    sudden.slot = slots.slot_at(clock if timed else views.n * MINUTE)
    total, weights, sudden.chance, largest = 0.0, 0.0, 1.0, 0.0
    for view in range(N_VIEWS - 1, -1, -1):
        seen = views.sizes[view]
        if view == VALUE and numeric and seen.extreme > 0:
            most = seen.extreme * max(_DENSITY_LEAD * largest, 1.0)
            sudden.sizes[view] = min(sudden.sizes[view], most)
        size = sudden.sizes[view]
        extreme = max(seen.extreme, _least_extreme(cadence, view, sudden))
        seasonal = routines.at(past, seen, view, sudden.slot) if timed else 0.0
        sudden.extremes[view], sudden.seasonal[view] = extreme, seasonal
        weight = _WEIGHTS[view] * (numeric or view == VALUE)
        sudden.parts[view] = weight * ratio_of(size, max(extreme, seasonal, past.hourly[view])) ** 2
        largest = max(largest, ratio_of(size, extreme))
        total, weights = total + sudden.parts[view], weights + weight
        if size > extreme and weight > 0:
            times = _CHANCES[view] * (_WITH_RHYTHM if rhythmic and view == VALUE else 1.0)
            sudden.chance = min(sudden.chance, times * _chance(views, cadence, view, sudden))
    for view in range(N_VIEWS):
        sudden.parts[view] /= weights
    sudden.ratio = math.sqrt(total / weights)
    sudden.lately = toward(views.lately, min(sudden.ratio, _MOST_LATELY), _LATELY)
    _judge_by_rank(views, sudden)


@inlined
def _judge_by_rank(views: Views, sudden: Sudden) -> None:
    sudden.is_runaway, n = False, views.recorded[0] + views.recorded[1]
    for view in range(_RECORDED):
        size, record = sudden.sizes[view], max(views.records[0, view], views.records[1, view])
        if size > record:
            by_rank = rarer(views.sizes[view], ratio_of(size, record)) / (n + 1)
            sudden.chance = min(sudden.chance, by_rank)
            sudden.is_runaway |= views.was_extreme[view]


@inlined
def _note_records(views: Views, cadence: Cadence, sudden: Sudden) -> None:
    if views.recorded[0] >= sampling.MEMORY * sampling.rows_per_minute(cadence):
        views.recorded[0], views.recorded[1] = 0, views.recorded[0]
        for view in range(_RECORDED):
            views.records[0, view], views.records[1, view] = 0.0, views.records[0, view]
    views.recorded[0] += 1
    for view in range(_RECORDED):
        views.records[0, view] = max(views.records[0, view], sudden.sizes[view])
        views.was_extreme[view] = sudden.sizes[view] >= sudden.extremes[view]


@routine
def learn(views: Views, cadence: Cadence, sudden: Sudden, lesson: int) -> None:
    """Learn the sizes in their trees and as peaks of their half hour, as far as the lesson goes."""
    routines.enter(views.routine, sudden.slot, sudden.seasonal[:])
    for view in range(N_VIEWS):
        seen, size = views.sizes[view], sudden.sizes[view]
        if view != VALUE and size < NEGLIGIBLE * sampling.step(cadence):
            size = 0.0
        if lesson == ALL:
            sizes.add(seen, size)
        if size > 0 and lesson != NOTHING:
            grade = seen.latest if lesson == ALL else sizes.grade(seen, size)
            routines.note(views.routine, view, grade)
    if lesson != NOTHING:
        _note_records(views, cadence, sudden)
    follow(views, sudden)


@inlined
def follow(views: Views, sudden: Sudden) -> None:
    """Keep what the next value is compared with."""
    views.misses[views.n % (_SHORT - 1)] = sudden.miss
    views.n, views.lately = views.n + 1, sudden.lately


@routine
def review(space: Workspace, views: Views, cadence: Cadence) -> None:
    """Read every view's tree anew, if enough has been learned since the last time."""
    fresh = views.n - views.reviewed_at
    if fresh < min(views.n // 16, _MOST_BETWEEN_REVIEWS):
        return
    kept, views.reviewed_at = sampling.kept_of_sizes(cadence, fresh), views.n
    for view in range(N_VIEWS):
        read_tail(space, views.sizes[view], kept)
        routines.review(space, views.routine, views.sizes[view], view)


@inlined
def rescale(views: Views, gain: float) -> None:
    for view in range(HIGH, N_VIEWS):
        sizes.rescale(views.sizes[view], gain)
        views.routine.hourly[view] *= gain


@inlined
def clear(views: Views) -> None:
    """Forget the last few misses, which were those of a forecast that has moved."""
    for k in range(_SHORT - 1):
        views.misses[k] = 0.0


@routine
def fade_misses(views: Views, kept: float) -> None:
    """Keep only a share of what the forecast's misses have taught."""
    for view in (FORECAST, BURST):
        sizes.fade(views.sizes[view], kept)
        routines.forget(views.routine, view)
