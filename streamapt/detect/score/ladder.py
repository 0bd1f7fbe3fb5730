"""How far a feature has been from its baseline, over a ladder of durations.

Each rung is a running mean of the departure, and each of its two sides has a tree of sizes. So a
departure is judged against those that this stream usually has for as long, and in that direction.
A fall is measured as a ratio: the way to zero is long, however little there was to begin with.

The lowest rung is the value alone. It raises no alert, but says which values are ordinary.
"""

import math
from typing import TYPE_CHECKING, Annotated

import numpy as np

from streamapt.detect import sizes
from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import LARGEST, clip, toward
from streamapt.detect.record import Record, Records
from streamapt.detect.score import views
from streamapt.detect.sizes import Sizes
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY, MINUTE, WEEK
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

if TYPE_CHECKING:
    from streamapt.detect.state import Feature, Reading

_RUNGS = (0.0, 10 * MINUTE, 40 * MINUTE, 160 * MINUTE)  # each mean's memory, and a row at least
_N_RUNGS = len(_RUNGS)
_RISE, _FALL = range(2)
# One day differs from the next far more erratically than one row does, so a routine extreme of
# the ladder counts as only this share of one of the views'.
_WEIGHT = 0.35
_DOUBT = 2.0  # After this many days it has half of that, and in the first day none.
_CHANCES = 3.0  # Any of the rungs may be the rare one.
_NOTHING_LEFT = 0.005  # A fall to zero counts as one to this share of the level.
# What is rare but modest is a change, not a page. So no yardstick is below this many mean misses,
# or one routine step, each over a power of the rows in the mean; or this share of the deviation.
_MISSES, _MISS_POWER, _STEP_POWER, _DEVIATIONS = 3.2, 0.2, 0.9, 0.3
_LOSS = 0.2  # However noisy a stream is, to lose this share of its level is not modest.
_LEAST_UNIT = 0.1
# A value counts as at most this many ordinary departures, and by itself moves a mean by this many.
_WILDEST, _ALONE = 8.0, 2.0
# A leak would drag the routine extremes along and never be large. So they grow by this many times
# the share of the stream's memory that is new, at most.
_MOST_GROWTH = 2.0
_MOST_BETWEEN_REVIEWS = 1024


class Ladder(Record):
    means: Annotated[Floats, _N_RUNGS]  # of the departure
    levels: Annotated[Floats, _N_RUNGS]  # and of the baseline
    sizes: Annotated[Records[sizes.Sizes], _N_RUNGS, 2]
    run: int  # the latest values that were not ordinary
    n: int  # values learned
    reviewed_at: int
    days: float  # learned against this baseline


class Lasting(Record):
    known: bool  # whether there is a baseline
    unit: float  # of all that follows. A noisy hour also strays further.
    means: Annotated[Floats, _N_RUNGS]
    levels: Annotated[Floats, _N_RUNGS]
    sizes: Annotated[Floats, _N_RUNGS]
    ordinary: Annotated[Floats, 2]  # the routine extreme of a single value's rise, and of its fall
    ratio: float  # how large the departure is, by the rung that shows it best
    chance: float  # and how rare


@inlined
def size_of(departure: float, level: float) -> float:
    """The size of a departure from a level. A small fall is its own size, and a large one more."""
    if departure >= 0 or level <= 0:
        return abs(departure)
    lost = min(-departure / level, 1.0)
    return max(-departure, -level * math.log1p(-lost * (1 - _NOTHING_LEFT)))


@inlined
def _side(departure: float) -> int:
    return _FALL if departure < 0 else _RISE


@inlined
def ordinary(lasting: Lasting, departure: float) -> float:
    """The size that 1 value in 100 exceeds, on the side of a departure."""
    return lasting.ordinary[_side(departure)]


@inlined
def _yardstick(feature: "Feature", seen: Sizes, rows: float, unit: float, at_stake: float) -> float:
    """`at_stake` is the level that a fall could lose."""
    forecast, cadence = feature.forecast, feature.cadence
    by_noise = min(_MISSES * forecast.noise.mean / rows**_MISS_POWER, _LOSS * at_stake)
    by_step = sampling.step(cadence) / max(unit, 1.0) / rows**_STEP_POWER
    least = max(by_noise, by_step, _DEVIATIONS * forecast.deviation, cadence.resolution)
    return max(seen.extreme, least)


@routine
def look(feature: "Feature", reading: "Reading", seasonal: bool) -> None:
    """Say how large and how rare a value's departure from the baseline is.

    A value that is `seasonal` may be a job's, too brief for the baseline. It must last longer.
    """
    ladder, cadence = feature.ladder, feature.cadence
    x, span, lasting = reading.x, reading.span, reading.lasting
    lasting.known, lasting.ratio, lasting.chance = not math.isnan(span.low), 0.0, 1.0
    lasting.unit = unit = max(math.sqrt(reading.prediction.volatility), _LEAST_UNIT)
    if not lasting.known:
        return
    for side in (_RISE, _FALL):
        lasting.ordinary[side] = _yardstick(feature, ladder.sizes[0, side], 1.0, unit, math.inf)
    departure = clip((x - clip(x, span.low, span.high)) / unit, -LARGEST, LARGEST)
    level = clip(span.low / unit, 0.0, LARGEST)
    weight = _WEIGHT * ladder.days / (ladder.days + _DOUBT) if ladder.days >= 1 else 0.0
    for rung in range(_N_RUNGS):
        rows = max(_RUNGS[rung] / sampling.interval(cadence), 1.0)
        most = min(_WILDEST, _ALONE * rows) * ordinary(lasting, departure)
        mean = toward(ladder.means[rung], clip(departure, -most, most), rows)
        lasting.means[rung] = mean = mean if rows > 1 else departure
        lasting.levels[rung] = toward(ladder.levels[rung], level, rows)
        lasting.sizes[rung] = size = size_of(mean, lasting.levels[rung])
        seen = ladder.sizes[rung, _side(mean)]
        if rung <= seasonal or size <= seen.extreme or np.sign(mean) != np.sign(departure):
            continue
        at_stake = lasting.levels[rung] if mean < 0 <= min(feature.fit.low, x) else math.inf
        ratio = weight * views.ratio_of(size, _yardstick(feature, seen, rows, unit, at_stake))
        if ratio > lasting.ratio:
            chance = _CHANCES * views.chance(seen, views.ratio_of(size, seen.extreme))
            lasting.ratio, lasting.chance = ratio, chance / rows  # A mean crosses seldom.


@inlined
def is_return(ladder: Ladder, lasting: Lasting) -> bool:
    """Whether a value is at least half the way back from where the last few were."""
    before, now = ladder.means[1], lasting.means[0]
    if ladder.days < 1 or abs(before) <= ordinary(lasting, before):
        return False
    return 0 <= now / before < 0.5 or is_ordinary(lasting)


@inlined
def is_ordinary(lasting: Lasting) -> bool:
    return ratio_alone(lasting) <= 1


@inlined
def ratio_alone(lasting: Lasting) -> float:
    """How many times an ordinary departure the value's own is."""
    return views.ratio_of(lasting.sizes[0], ordinary(lasting, lasting.means[0]))


@routine
def learn(ladder: Ladder, cadence: Cadence, lasting: Lasting, with_sizes: bool) -> None:
    if not lasting.known:
        return
    for rung in range(_N_RUNGS):
        ladder.means[rung], ladder.levels[rung] = lasting.means[rung], lasting.levels[rung]
    ladder.run = 0 if is_ordinary(lasting) else ladder.run + 1
    if not with_sizes:
        return
    for rung in range(_N_RUNGS):
        side, size = _side(lasting.means[rung]), lasting.sizes[rung]
        sizes.add(
            ladder.sizes[rung, side], size * (size > views.NEGLIGIBLE * sampling.step(cadence))
        )
        sizes.add(ladder.sizes[rung, 1 - side], 0.0)
    ladder.n += 1
    ladder.days += sampling.interval(cadence) / DAY


@routine
def review(space: Workspace, ladder: Ladder, cadence: Cadence, miss: float) -> None:
    """Read every tree anew, if enough has been learned. `miss` is the forecast's mean miss."""
    fresh = ladder.n - ladder.reviewed_at
    if fresh <= min(ladder.n // 16, _MOST_BETWEEN_REVIEWS):
        return
    kept, ladder.reviewed_at = sampling.kept(cadence, fresh), ladder.n
    growth = 1 + _MOST_GROWTH * fresh * sampling.interval(cadence) / clip(
        ladder.days * DAY, DAY, WEEK
    )
    for rung in range(_N_RUNGS):
        for side in (_RISE, _FALL):
            seen = ladder.sizes[rung, side]
            most = max(seen.extreme, _MISSES * miss) * growth
            views.read_tail(space, seen, kept)
            if rung and ladder.days >= 1 and most > 0:
                seen.extreme = min(seen.extreme, most)


@inlined
def clear(ladder: Ladder) -> None:
    """Forget a departure that is over."""
    ladder.run = 0
    for rung in range(_N_RUNGS):
        ladder.means[rung] = 0.0


@inlined
def rescale(ladder: Ladder, gain: float) -> None:
    for rung in range(_N_RUNGS):
        for side in (_RISE, _FALL):
            sizes.rescale(ladder.sizes[rung, side], gain)
