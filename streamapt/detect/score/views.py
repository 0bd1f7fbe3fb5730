"""The views of a feature: seven ways for a value to be large, each against its own past.

value       one over its predictive density, to a power
high, low   its distance above or below the centre of all values
step        its distance from the previous value
jump        the mean of the last few steps
forecast    its miss from the forecast, for the noise of this hour and level
burst       the mean of the last few misses from what is usual, likewise

A view is *large* by its ratio to the greater of its routine extreme, which 1 size in 100
exceeds, and what routine explains. It is *rare* by the chance that its tail gives that size.
A value beyond the last n is also rare by rank: whatever the tail, its chance is 1 in n at most.
"""

import math

import numpy as np

from streamapt.detect import sizes
from streamapt.detect.expect import pace
from streamapt.detect.numeric import LARGEST, clip, toward
from streamapt.detect.results import N_VIEWS
from streamapt.detect.score import routine as routines
from streamapt.detect.workspace import LUMPY, Record, Workspace
from streamapt.jit import inlined, routine

VALUE, HIGH, LOW, STEP, JUMP, FORECAST, BURST = range(N_VIEWS)

_WEIGHTS = (0.5, 0.5, 0.5, 2.0, 2.0, 4.0, 3.5)
_SHORT = 4  # values in a jump or a burst
_DENSITY_POWER = 0.25  # It makes that view grow about as the others do.
_TAIL = 0.1
_LEAST_SLOPE = 0.4  # A tail is taken to be no lighter than a normal law's is at its start.
# Any of the views may be the rare one, so each one's chance counts this many times.
_CHANCES = (3.2, 3.2, 3.2, 1.6, 1.6, 1.6, 1.6)
# The density knows nothing of rhythms, and ends abruptly beyond their usual peaks.
_WITH_RHYTHM = 100.0
LEAST_RATIO, MOST_RATIO = 1e-3, 1e9
_LATELY, _MOST_LATELY = 7.0, 2.0  # the memory of the running ratio, and the most it takes in
_NEGLIGIBLE = 0.01  # of a routine step
# A streak counts sizes of this many routine extremes, and each other size takes one off it.
# Its first few are learned, so an outage teaches no more than a spike does, unless it goes on.
_STRIKING, _SHORTEST_STREAK, _LONGEST_STREAK = 1.5, 2, 200
_MOST_BETWEEN_REVIEWS = 512
_RECORDED = LOW + 1  # The views of the value itself keep records.

VIEWS = np.dtype(
    [
        ("sizes", sizes.SIZES, N_VIEWS),
        ("routine", routines.ROUTINE),
        ("streaks", "<i8", N_VIEWS),
        ("records", "<f8", (2, _RECORDED)),  # the largest sizes of this long memory and the last
        ("recorded", "<i8", 2),  # and the values in each
        ("was_extreme", "<i8", _RECORDED),  # the last size
        ("n", "<i8"),  # values learned
        ("reviewed_at", "<i8"),
        ("lately", "<f8"),  # a running mean of the ratio
        ("steps", "<f8", _SHORT - 1),
        ("misses", "<f8", _SHORT - 1),
    ]
)

SIGHT = np.dtype(
    [
        ("sizes", "<f8", N_VIEWS),
        ("extremes", "<f8", N_VIEWS),
        ("timely", "<f8", N_VIEWS),
        ("slot", "<i8"),
        ("loudness", "<f8"),
        ("miss", "<f8"),  # from what is usual, for the noise
        ("burst", "<f8"),  # with its sign
        ("parts", "<f8", N_VIEWS),  # of the square of `ratio`
        ("ratio", "<f8"),  # how large the value is, by all views
        ("chance", "<f8"),  # and how rare
        ("is_runaway", "<i8"),  # a record that follows an extreme, which noise hardly ever sets
        ("lately", "<f8"),
    ]
)


@inlined
def look_at_density(sight: Record, surprise: float) -> None:
    sight.sizes[VALUE] = math.exp(_DENSITY_POWER * surprise)


@routine
def look(
    views: Record, outlook: Record, x: float, previous: float, centre: float, sight: Record
) -> None:
    """Write the sizes of a number. Learns nothing."""
    size, sight.loudness = sight.sizes, outlook.loudness
    size[HIGH], size[LOW], size[STEP] = (
        max(x - centre, 0.0),
        max(centre - x, 0.0),
        abs(x - previous),
    )
    size[FORECAST] = abs(x - outlook.next) / outlook.loudness
    sight.miss = clip((x - outlook.usual) / outlook.loudness, -LARGEST, LARGEST)
    steps, misses = size[STEP], sight.miss
    for k in range(_SHORT - 1):
        steps, misses = steps + views.steps[k], misses + views.misses[k]
    sight.burst = misses / _SHORT
    size[JUMP], size[BURST] = steps / _SHORT, abs(sight.burst)


@inlined
def read_tail(space: Workspace, seen: Record, kept: float) -> None:
    """Jobs and bursts make lumps in the tail of a view's sizes."""
    sizes.refit(space, seen, _TAIL, LUMPY, kept)


@inlined
def _rarer(seen: Record, ratio: float) -> float:
    """How much less often a size comes than one `ratio` times smaller."""
    return ratio ** (-math.log(10) / max(seen.slope, _LEAST_SLOPE))


@inlined
def chance(seen: Record, ratio: float) -> float:
    """How often a size reaches so many routine extremes, if its tail goes on as it starts."""
    return _TAIL / 10 * _rarer(seen, ratio)


@inlined
def _chance(views: Record, beat: Record, view: int, sight: Record) -> float:
    """A fast stream's budget lies far out in the tail, where its hourly peaks know better."""
    seen, size, hourly = views.sizes[view], sight.sizes[view], views.routine.hourly[view]
    if pace.haste(beat) > 1 and size > hourly > sight.extremes[view]:
        by_row = views.routine.hourly_share * pace.interval(beat) / pace.HOUR
        return by_row * _rarer(seen, ratio_of(size, hourly))
    return chance(seen, ratio_of(size, sight.extremes[view]))


@inlined
def ratio_of(size: float, extreme: float) -> float:
    return clip(size / extreme, LEAST_RATIO, MOST_RATIO) if size > 0 else LEAST_RATIO


@inlined
def _least_extreme(beat: Record, view: int, sight: Record) -> float:
    """A routine step is never large. It is measured lately, so it already holds the loudness."""
    if view == VALUE:
        return 0.0
    return pace.step(beat) / (max(sight.loudness, 1.0) if view in (FORECAST, BURST) else 1.0)


@routine
def judge(
    views: Record, beat: Record, clock: float, numeric: bool, rhythmic: bool, sight: Record
) -> None:
    """Say how large and how rare the sizes are. A category has only the first."""
    past, timed = views.routine, not math.isnan(clock)
    sight.slot = routines.slot_at(clock if timed else views.n * pace.MINUTE)
    total, weights, sight.chance = 0.0, 0.0, 1.0
    for view in range(N_VIEWS):
        seen, size = views.sizes[view], sight.sizes[view]
        extreme = max(seen.extreme, _least_extreme(beat, view, sight))
        timely = past.timely[view]
        if sight.slot != past.slot:
            timely = routines.timely(past, seen, view, sight.slot) if timed else 0.0
        sight.extremes[view], sight.timely[view] = extreme, timely
        weight = _WEIGHTS[view] * (numeric or view == VALUE)
        sight.parts[view] = weight * ratio_of(size, max(extreme, timely, past.hourly[view])) ** 2
        total, weights = total + sight.parts[view], weights + weight
        if size > extreme and weight > 0:
            times = _CHANCES[view] * (_WITH_RHYTHM if rhythmic and view == VALUE else 1.0)
            sight.chance = min(sight.chance, times * _chance(views, beat, view, sight))
    for view in range(N_VIEWS):
        sight.parts[view] /= weights
    sight.ratio = math.sqrt(total / weights)
    sight.lately = toward(views.lately, min(sight.ratio, _MOST_LATELY), _LATELY)
    _judge_by_rank(views, sight)


@inlined
def _judge_by_rank(views: Record, sight: Record) -> None:
    sight.is_runaway, n = 0, views.recorded[0] + views.recorded[1]
    for view in range(_RECORDED):
        size, record = sight.sizes[view], max(views.records[0, view], views.records[1, view])
        if size > record:
            by_rank = _rarer(views.sizes[view], ratio_of(size, record)) / (n + 1)
            sight.chance = min(sight.chance, by_rank)
            sight.is_runaway |= views.was_extreme[view]


@inlined
def _note_records(views: Record, beat: Record, sight: Record) -> None:
    if views.recorded[0] >= pace.MEMORY * pace.haste(beat):
        views.recorded[0], views.recorded[1] = 0, views.recorded[0]
        for view in range(_RECORDED):
            views.records[0, view], views.records[1, view] = 0.0, views.records[0, view]
    views.recorded[0] += 1
    for view in range(_RECORDED):
        views.records[0, view] = max(views.records[0, view], sight.sizes[view])
        views.was_extreme[view] = sight.sizes[view] >= sight.extremes[view]


@routine
def learn(views: Record, beat: Record, sight: Record) -> None:
    past = views.routine
    if sight.slot != past.slot:
        routines.enter(past, sight.slot)
    for view in range(N_VIEWS):
        seen, size, extreme = views.sizes[view], sight.sizes[view], sight.extremes[view]
        if view != VALUE and size < _NEGLIGIBLE * pace.step(beat):
            size = 0.0
        past.timely[view] = sight.timely[view]
        change = 1 if size > _STRIKING * extreme and seen.extreme > 0 else -1
        views.streaks[view] = clip(views.streaks[view] + change, 0, 2 * _LONGEST_STREAK)
        if size > extreme and _SHORTEST_STREAK < views.streaks[view] <= _LONGEST_STREAK:
            routines.note(past, view, sizes.grade(seen, size))
        else:
            sizes.add(seen, size)
            if size > 0:
                routines.note(past, view, seen.latest)
    _note_records(views, beat, sight)
    at = views.n % (_SHORT - 1)
    views.steps[at], views.misses[at] = sight.sizes[STEP], sight.miss
    views.n, views.lately = views.n + 1, sight.lately


@routine
def review(space: Workspace, views: Record, beat: Record) -> None:
    """Read every view's tree anew, if enough has been learned since the last time."""
    fresh = views.n - views.reviewed_at
    if fresh < min(views.n // 16, _MOST_BETWEEN_REVIEWS):
        return
    kept, views.reviewed_at = pace.kept_of_sizes(beat, fresh), views.n
    for view in range(N_VIEWS):
        read_tail(space, views.sizes[view], kept)
        routines.review(space, views.routine, views.sizes[view], view)


@routine
def fade_misses(views: Record, kept: float) -> None:
    """Keep only a share of what the forecast's misses have taught."""
    for view in (FORECAST, BURST):
        sizes.fade(views.sizes[view], kept)
        routines.forget(views.routine, view)
