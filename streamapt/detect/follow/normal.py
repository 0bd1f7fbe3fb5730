"""Going back to normal when a departure ends: to the old normal, a new one, or the one before."""

import math
from typing import TYPE_CHECKING

from streamapt.detect.change import blocks
from streamapt.detect.episodes import ACCEPTED, BACK
from streamapt.detect.expect import baseline, forecast, sampling
from streamapt.detect.expect.forecast import Prediction
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.follow import recurrence
from streamapt.detect.numeric import clip, median, unroll
from streamapt.detect.score import ladder, reach, views
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

if TYPE_CHECKING:
    from streamapt.detect.state import Feature, Reading

_LATEST = 5  # values that show the present level
_NEAR = 1 / 3  # of the way between the present level and the former one
_ASTRAY = 2.0  # mean misses by which the forecast may be off, and be left to catch up by itself
_MOST_GAIN = 1e6


@routine
def _way_to_former(space: Workspace, feature: "Feature", reading: "Reading") -> float:
    """How far a value has gone, where 1 is the baseline that was left. NaN if there is none."""
    low, high = baseline.former(space, feature.baseline, reading.span.slot)
    if math.isnan(low) or reading.x < _NEAR * low > 0:  # From far above, zero would seem near.
        return math.nan
    here = reading.prediction.usual
    return (reading.x - here) / (clip(reading.x, low, high) - here)


@inlined
def is_toward_former(space: Workspace, feature: "Feature", reading: "Reading") -> bool:
    return 0 < _way_to_former(space, feature, reading) < 1 + _NEAR


@inlined
def is_at_former(space: Workspace, feature: "Feature", reading: "Reading") -> bool:
    return abs(_way_to_former(space, feature, reading) - 1) < _NEAR


@routine
def resume(space: Workspace, feature: "Feature", reading: "Reading", ring: Floats) -> None:
    """End a feature's departure, after the value that ends it has been learned."""
    departure, prediction = feature.departure, reading.prediction
    if feature.fit.categorical or not reading.scored:
        return
    ladder.clear(feature.ladder)
    reach.conclude(feature, departure.outcome == ACCEPTED)
    count = _LATEST if departure.outcome == ACCEPTED else clip(departure.n_back, 1, _LATEST)
    unroll(ring, feature.fit.n, space.values[0, :count])
    level = median(space.values[0, :count])
    if departure.outcome == ACCEPTED:
        baseline.move_on(feature.baseline, feature.excursion.slot + 1)
        feature.gain, feature.ladder.days = _gain(space, feature.cadence, ring, feature.fit.n), 0.0
        _move(feature, prediction, level, feature.gain)
    elif reading.standing.at_former:
        baseline.move_back(feature.baseline, reading.span.slot)
        _move(feature, prediction, level, 1 / feature.gain)
    else:
        recurrence.note(feature.recurrence, departure)
        if departure.age > DAY:  # So many votes might outnumber the rest.
            baseline.pass_over(feature.baseline, feature.excursion.slot, reading.span.slot)
        if (
            reading.standing.where == BACK
            and abs(level - prediction.usual) > _ASTRAY * prediction.scale
        ):
            restart(feature, prediction, level)


@inlined
def _gain(space: Workspace, cadence: Cadence, ring: Floats, n: int) -> float:
    """How much noisier the new normal is. A quieter one is left to be learned, which is safe."""
    before = sampling.step(cadence)
    sampling.measure_steps(space, cadence, ring, n)
    return (
        clip(sampling.step(cadence) / before, 1.0, _MOST_GAIN)
        if before > cadence.resolution
        else 1.0
    )


@routine
def _move(feature: "Feature", prediction: Prediction, level: float, gain: float) -> None:
    forecast.move(feature.forecast, level - prediction.usual, gain)
    views.rescale(feature.views, gain)
    ladder.rescale(feature.ladder, gain)
    blocks.rescale(feature.watch.blocks, gain)
    restart(feature, prediction, level)


@inlined
def restart(feature: "Feature", prediction: Prediction, level: float) -> None:
    """Have the forecast go on from a level, as if the last few values had been there."""
    forecast.restart(feature.forecast, prediction, level)
    views.clear(feature.views)
    ladder.clear(feature.ladder)
