"""How far a feature has been from its seasonal baseline, over a ladder of durations.

Each rung is a running mean of the distance, and each of its two sides has a tree of sizes. So a
departure is judged against those that this stream usually has for as long, and in that direction.
A fall is measured as a ratio: the way to zero is long, however little there was to begin with.

The lowest rung is the value alone. It raises no alert, but gives the baseline's tolerance.
"""

import math
from typing import Annotated, NamedTuple

from streamapt.detect.expect import sampling
from streamapt.detect.expect.forecast import Forecast
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges import sizes
from streamapt.detect.gauges.sizes import Sizes
from streamapt.detect.numeric import clip, toward
from streamapt.detect.record import Record, Records
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY, MINUTE, WEEK
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_RUNGS = (0.0, 10 * MINUTE, 40 * MINUTE, 160 * MINUTE)  # each mean's memory, and a row at least
N_RUNGS = len(_RUNGS)
RISE, FALL = range(2)
# One day differs from the next far more erratically than one row does, so a yardstick of the
# ladder counts as only this share of one of the views'.
_WEIGHT = 0.35
_DOUBT = 2.0  # After this many days it has half of that, and in the first day none.
_CHANCES = 3.0  # Any of the rungs may be the rare one.
_NOTHING_LEFT = 0.005  # A fall to zero counts as one to this share of the level.
# What is rare but modest is a change, not a page. So no yardstick is below this many mean misses,
# or one typical step, each over a power of the rows in the mean; or this share of the deviation.
_MISSES, _MISS_POWER, _STEP_POWER, _DEVIATIONS = 3.2, 0.2, 0.9, 0.3
_LOSS = 0.2  # However noisy a stream is, to lose this share of its level is not modest.
# A value counts as at most this many tolerances, and by itself moves a mean by this many.
_WILDEST, _ALONE = 8.0, 2.0
# A leak would drag the yardsticks along and never be large. So they grow by this many times the
# share of the stream's memory that is new, at most.
_MOST_GROWTH = 2.0
_MOST_BETWEEN_REVIEWS = 1024


class Miss(NamedTuple):
    """One value against the baseline."""

    distance: float
    level: float
    tolerance: float
    unit: float  # in which those three are measured
    is_job: bool  # A job is too brief for the baseline, so it must last longer to count.


class Lasting(Record):
    """The rungs after one value."""

    means: Annotated[Floats, N_RUNGS]  # of the distance from the baseline
    levels: Annotated[Floats, N_RUNGS]  # and of the baseline
    alone: float  # the ratio of the value's own distance to the baseline's tolerance
    run: int  # the latest values that were beyond its tolerance, on one side
    ratio: float  # how large the departure is, by the rung that shows it best
    chance: float  # and how rare
    distance: float  # that rung's mean


class Ladder(Record):
    latest: Lasting
    sizes: Annotated[Records[Sizes], N_RUNGS, 2]
    n: int  # values learned
    reviewed_at: int
    days: float  # learned against this baseline


@inlined
def size_of(distance: float, level: float) -> float:
    """The size of a departure from a level. A small fall is its own size, and a large one more."""
    if distance >= 0 or level <= 0:
        return abs(distance)
    lost = min(-distance / level, 1.0)
    return max(-distance, -level * math.log1p(-lost * (1 - _NOTHING_LEFT)))


@inlined
def fall_of(size: float, level: float) -> float:
    """How far below a level a fall of some size ends."""
    if level <= 0 or size >= size_of(-level, level):
        return size
    return min(size, -level * math.expm1(-size / level) / (1 - _NOTHING_LEFT))


@inlined
def least_yardstick(
    forecast: Forecast, cadence: Cadence, rows: float, unit: float, at_stake: float
) -> float:
    """`at_stake` is the level that a fall could lose."""
    by_noise = min(_MISSES * forecast.noise.mean / rows**_MISS_POWER, _LOSS * at_stake)
    by_step = sampling.step(cadence) / max(unit, 1.0) / rows**_STEP_POWER
    return max(by_noise, by_step, _DEVIATIONS * forecast.deviation, cadence.resolution)


@routine
def take(
    ladder: Ladder, forecast: Forecast, cadence: Cadence, miss: Miss, lasting: Lasting
) -> None:
    """Say where one more value moves the rungs. Learns nothing."""
    distance, level, tolerance, unit, is_job = miss
    lasting.alone = sizes.ratio(size_of(distance, level), tolerance)
    goes_on = (distance < 0) == (ladder.latest.means[0] < 0)
    lasting.run = ladder.latest.run * goes_on + 1 if lasting.alone > 1 else 0
    weight = _WEIGHT * ladder.days / (ladder.days + _DOUBT) if ladder.days >= 1 else 0.0
    for rung in range(N_RUNGS):
        rows = max(_RUNGS[rung] / sampling.interval(cadence), 1.0)
        most = min(_WILDEST, _ALONE * rows) * tolerance
        mean = toward(ladder.latest.means[rung], clip(distance, -most, most), rows)
        lasting.means[rung] = mean = mean if rows > 1 else distance
        lasting.levels[rung] = toward(ladder.latest.levels[rung], level, rows)
        size, seen = size_of(mean, lasting.levels[rung]), ladder.sizes[rung, int(mean < 0)]
        if rung <= is_job or size <= seen.extreme or distance == 0 or (mean < 0) != (distance < 0):
            continue
        at_stake = lasting.levels[rung] if mean < 0 <= level + distance else math.inf
        least = least_yardstick(forecast, cadence, rows, unit, at_stake)
        ratio = weight * sizes.ratio(size, max(seen.extreme, least))
        if ratio > lasting.ratio:
            chance = _CHANCES * sizes.chance(seen, sizes.ratio(size, seen.extreme))
            lasting.ratio, lasting.chance = ratio, chance / rows  # A mean crosses seldom.
            lasting.distance = mean


@routine
def learn(ladder: Ladder, cadence: Cadence, lasting: Lasting, with_sizes: bool) -> None:
    ladder.latest.run, ladder.latest.ratio = lasting.run, lasting.ratio
    ladder.latest.distance = lasting.distance if lasting.ratio > 0 else 0.0
    for rung in range(N_RUNGS):
        mean, level = lasting.means[rung], lasting.levels[rung]
        ladder.latest.means[rung], ladder.latest.levels[rung] = mean, level
        if with_sizes:
            size = size_of(mean, level)
            sizes.add(
                ladder.sizes[rung, int(mean < 0)], size * (size > sampling.negligible(cadence))
            )
            sizes.add(ladder.sizes[rung, int(mean >= 0)], 0.0)
    ladder.n += with_sizes
    ladder.days += with_sizes * sampling.interval(cadence) / DAY


@routine
def review(space: Workspace, ladder: Ladder, cadence: Cadence, miss: float) -> None:
    """Read every tree anew, if enough has been learned. `miss` is the forecast's mean miss."""
    fresh = ladder.n - ladder.reviewed_at
    if fresh <= min(ladder.n // 16, _MOST_BETWEEN_REVIEWS):
        return
    kept, ladder.reviewed_at = sampling.kept(cadence, fresh), ladder.n
    new_share = fresh * sampling.interval(cadence) / clip(ladder.days * DAY, DAY, WEEK)
    for rung in range(N_RUNGS):
        for side in (RISE, FALL):
            seen = ladder.sizes[rung, side]
            most = max(seen.extreme, _MISSES * miss) * (1 + _MOST_GROWTH * new_share)
            sizes.read_tail(space, seen, kept)
            if rung and ladder.days >= 1 and most > 0:
                seen.extreme = min(seen.extreme, most)


@inlined
def clear(ladder: Ladder) -> None:
    """Forget a departure that is over."""
    ladder.latest.run, ladder.latest.ratio = 0, 0.0
    for rung in range(N_RUNGS):
        ladder.latest.means[rung] = 0.0
