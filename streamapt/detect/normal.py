"""Going on when a departure ends: from the old normal, from a new one, or from the one before.

A new normal is the old one times a gain, plus a shift. All that was learned is mapped to it, so
the rhythms stay. The map is remembered for a week, and the way back along it is no page.
"""

import math

from streamapt.detect.change import blocks
from streamapt.detect.episodes import LEAST_ROWS
from streamapt.detect.expect import baseline, forecast, slots
from streamapt.detect.gauges import gauge, ladder, sizes, views
from streamapt.detect.gauges.ladder import FALL, N_RUNGS, RISE
from streamapt.detect.numeric import LARGEST, clip, median, unroll
from streamapt.detect.results import N_VIEWS
from streamapt.detect.state import Feature, Reading
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_LATEST, _MOST_COMPARED = 5, 512  # values that show the present level, and its steps
_SETTLING = 6  # values after a recovery, in which the range that ended it still holds
_NEAR = 1 / 3  # of the way between the present level and the former one
_ALARMING = 2.0  # tolerances of the forecast, within which the former level had no page
_ASTRAY = 2.0  # mean misses by which the forecast may be off, and be left to catch up by itself
# A map must have an inverse, even if it is to zero.
_LEAST_GAIN, _MOST_GAIN, _LEAST_NOISE = 1e-3, 1e6, 0.1


@routine
def way_back(space: Workspace, feature: Feature, reading: Reading) -> float:
    """How far a value has gone towards the former normal, which is at 1. It is 0 if it has not."""
    former, here, x = feature.former, reading.expected.centre, reading.x
    if not (former.gain > 0 and reading.slot < former.forgotten_at):
        return 0.0
    low, high = baseline.around(space, feature.baseline, reading.slot, former.since)
    low, high = (here, here) if math.isnan(low) else (low, high)
    low, high = (low - former.shift) / former.gain, (high - former.shift) / former.gain
    halfway = abs(clip(here, low, high) - here) / 2
    noise = min(_ALARMING * reading.expected.noise / former.noise, halfway)
    way = (x - here) / (clip(x, low - noise, high + noise) - here)
    is_gone = x < _NEAR * low > 0  # From far above, zero would seem near.
    return way if 0 < way < 1 + _NEAR and not is_gone else 0.0


@inlined
def is_at_former(reading: Reading) -> bool:
    return reading.way_back > 1 - _NEAR


@routine
def recover(space: Workspace, feature: Feature, reading: Reading, ring: Floats) -> None:
    """Go on from the old normal, at the level of the values that were back."""
    level = _latest(space, ring, feature.fit.n, feature.departure.n_back)
    baseline.pass_over(feature.baseline, feature.anchor.slot, reading.slot)
    feature.anchor.settled_at = feature.fit.n + _SETTLING
    ladder.clear(feature.ladder)
    is_astray = abs(level - reading.prediction.usual) > _ASTRAY * reading.prediction.scale
    if is_astray and reading.expected.low <= level <= reading.expected.high:
        restart(feature, reading, level)


@routine
def accept(space: Workspace, feature: Feature, reading: Reading, ring: Floats) -> None:
    """Map what was learned to where the departure is, or back if that is the former normal."""
    former, anchor, rows = feature.former, feature.anchor, feature.departure.rows
    if is_at_former(reading):
        _map(feature, 1 / former.gain, -former.shift / former.gain, 1 / former.noise, former.since)
        baseline.pass_over(feature.baseline, former.since, reading.slot)
        former.gain, former.since = 0.0, reading.slot
    else:
        # What looked like a step may be a trend that is only now seen, and needs no map.
        anchor.expected += review_trend(space, feature) * feature.departure.age / DAY
        former.gain, former.noise = _gains(space, feature, ring)
        former.shift = clip(anchor.level - former.gain * anchor.expected, -LARGEST, LARGEST)
        former.since = anchor.slot
        _map(feature, former.gain, former.shift, former.noise, former.since)
        feature.ladder.days = 0.0  # The map is a guess, so slow faults are judged warily again.
    former.forgotten_at = reading.slot + slots.SLOTS_A_WEEK
    ladder.clear(feature.ladder)
    forecast.look_ahead(feature.forecast, feature.cadence, reading.clock, reading.prediction)
    restart(feature, reading, _latest(space, ring, feature.fit.n, rows))


@routine
def review_trend(space: Workspace, feature: Feature) -> float:
    """Read the baseline's daily growth anew, and return how much that has changed."""
    before = feature.baseline.trend
    baseline.review_trend(space, feature.baseline)
    forecast.note_trend(feature.forecast, feature.baseline.trend - before)
    return feature.baseline.trend - before


@inlined
def _gains(space: Workspace, feature: Feature, ring: Floats) -> tuple[float, float]:
    """Of the rhythms and of the noise. The new normal is a factor, unless its steps say not."""
    anchor, n, factor = feature.anchor, feature.fit.n, 1.0
    if anchor.expected > 0 and min(anchor.level, feature.fit.low) >= 0:
        factor = clip(anchor.level / anchor.expected, _LEAST_GAIN, _MOST_GAIN)
    rows, steps = min(feature.departure.rows, n // 2, _MOST_COMPARED), factor
    first = max(n - feature.departure.rows, n - len(ring) + rows, rows)
    before = _median_step(space, ring, first, rows) if rows >= LEAST_ROWS else 0.0
    if before > 0:
        steps = clip(_median_step(space, ring, n, rows) / before, _LEAST_GAIN, _MOST_GAIN)
    gain = factor if abs(math.log(steps / factor)) <= abs(math.log(steps)) else 1.0
    return gain, max(gain, steps, _LEAST_NOISE)


@routine
def _median_step(space: Workspace, ring: Floats, end: int, rows: int) -> float:
    values = space.values[0, :rows]
    unroll(ring, end, values)
    for k in range(rows - 1):
        values[k] = abs(values[k + 1] - values[k])
    return median(values[:-1])


@routine
def _latest(space: Workspace, ring: Floats, n: int, rows: int) -> float:
    values = space.values[0, : clip(rows, 1, _LATEST)]
    unroll(ring, n, values)
    return median(values)


@routine
def _map(feature: Feature, gain: float, shift: float, noise: float, until: int) -> None:
    baseline.rescale(feature.baseline, gain, shift, until)
    forecast.rescale(feature.forecast, gain, shift, noise)
    blocks.rescale(feature.watch.blocks, noise)
    feature.cadence.typical *= noise
    for view in range(N_VIEWS):
        gauge.rescale(feature.views.gauges[view], noise)
    for rung in range(N_RUNGS):
        for side in (RISE, FALL):
            sizes.rescale(feature.ladder.sizes[rung, side], noise)


@routine
def restart(feature: Feature, reading: Reading, level: float) -> None:
    """Have the forecast go on from a level, as if the last few values had been there."""
    forecast.restart(feature.forecast, reading.prediction, level)
    views.clear(feature.views)
