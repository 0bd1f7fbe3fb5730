"""How large and how rare one feature's value is, beside what was expected.

It can be so in three ways: suddenly, by the views; lastingly, by the ladder; or by lying in a gap
of the density. The largest counts. Nothing here changes what the monitor has learned.
"""

import math

import numpy as np

from streamapt.detect import expectation, normal
from streamapt.detect.episodes import BACK, CALM, FIRING, OUT
from streamapt.detect.expect import sampling
from streamapt.detect.gauges import budget, density, gauge, ladder, views
from streamapt.detect.gauges.density import Density
from streamapt.detect.gauges.views import FORECAST, HIGH, LOW, STEP, VALUE, WEIGHTS
from streamapt.detect.numeric import LARGEST, clip
from streamapt.detect.results import N_VIEWS
from streamapt.detect.state import BASELINE_VIEW, Feature, Reading
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine
from streamapt.model.forward import ROOT
from streamapt.model.likelihood import Floats

_DENSITY_POWER = 0.25  # One over the density, to this power, grows about as distances do.
_LABEL_CHANCES = 2.7  # as a margin, since a few labels make a lumpy tail
_STEADY = (
    2.0  # yardsticks. After a new normal, the forecast is blamed for a miss with no such step.
)


@inlined
def weigh_number(
    space: Workspace, feature: Feature, values: Density, reading: Reading, parts: Floats
) -> None:
    """`parts` gets each view's part in the square of the ratio."""
    x, expected, sudden, lasting = reading.x, reading.expected, reading.sudden, reading.lasting
    previous, centre = density.latest(values), feature.forecast.centre
    views.take(feature.views, feature.cadence, reading.prediction, x, previous, centre, sudden)
    for view in range(HIGH, N_VIEWS):
        parts[view] = WEIGHTS[view] * sudden.measures[view].ratio ** 2
    view = HIGH if x > centre else LOW
    is_job = gauge.is_daily_job(feature.views.gauges[view], sudden.measures[view])
    weigh_lasting(feature, reading, is_job)

    # However it got there, a value inside the expected range is not large.
    nearest = clip(x, expected.low, expected.high)
    most = 1.0 if x == nearest or is_job else _most_in_doubt(feature, reading)
    reading.ratio, reading.chance = min(sudden.ratio, most), sudden.chance
    if x != nearest and lasting.ratio > max(reading.ratio, 1.0):
        parts[BASELINE_VIEW] = lasting.ratio**2 - reading.ratio**2
        reading.ratio, reading.chance = lasting.ratio, min(reading.chance, lasting.chance)
    reading.distance, reading.side = abs(x - expected.centre), int(np.sign(x - nearest))
    _weigh_gap(space, feature, values, reading, parts)
    reading.is_wanted, reading.way_back, reading.severity = False, 0.0, 1.0
    if feature.departure.phase != CALM:
        reading.where = expectation.locate(feature, reading)
    if reading.ratio > 1 or reading.where != BACK:
        _filter(space, feature, reading)


@inlined
def _most_in_doubt(feature: Feature, reading: Reading) -> float:
    """Where the forecast may be what is off, a value is no larger than the baseline finds it."""
    is_steady = reading.sudden.measures[STEP].ratio <= _STEADY and not math.isnan(reading.span.low)
    doubt = max(reading.expected.doubt, is_steady and reading.slot < feature.former.forgotten_at)
    return max(reading.lasting.alone / doubt, 1.0) if doubt else math.inf


@inlined
def weigh_lasting(feature: Feature, reading: Reading, is_job: bool) -> None:
    x, span, unit, lasting = reading.x, reading.span, reading.expected.unit, reading.lasting
    lasting.ratio, lasting.chance = 0.0, 1.0
    if not math.isnan(span.low):
        distance = clip((x - clip(x, span.low, span.high)) / unit, -LARGEST, LARGEST)
        level = clip(span.low / unit, 0.0, LARGEST) if feature.fit.low >= 0 else 0.0
        tolerance = (reading.expected.rise if distance > 0 else reading.expected.fall) / unit
        miss = ladder.Miss(distance, level, tolerance, unit, is_job)
        ladder.take(feature.ladder, feature.forecast, feature.cadence, miss, lasting)


@inlined
def _weigh_gap(
    space: Workspace, feature: Feature, values: Density, reading: Reading, parts: Floats
) -> None:
    """Judge a value that the forecast allows by its density.

    Its chance is the tree's mass for it and all that is less dense. That is about one value in the
    window at least, so it is spread over the longer memory, with the values that were in gaps.
    """
    x, anchor, seen = reading.x, feature.anchor, feature.views.gauges[VALUE]
    measure, is_allowed = (
        reading.sudden.measures[VALUE],
        reading.sudden.measures[FORECAST].ratio <= 1,
    )
    reading.gap_low, reading.gap_high = density.gap_around(values, x)
    gauge.look_up(seen, reading.slot, density.least_gap(feature.fit), measure)
    gauge.take(seen, feature.cadence, min(x - reading.gap_low, reading.gap_high - x), measure)
    reading.in_gap = is_allowed and measure.ratio > max(reading.ratio, 1.0)
    if reading.in_gap:
        parts[VALUE], held = measure.ratio**2 - reading.ratio**2, values.tree.count[ROOT]
        remembered = max(min(seen.n, sampling.memory(feature.cadence)), held)
        reading.chance = (
            held * density.mass_below(space, values, x) + seen.sizes.support
        ) / remembered
        reading.ratio, reading.distance, reading.side = measure.ratio, measure.size, 0
    elif feature.departure.phase != CALM and anchor.gap_low <= x <= anchor.gap_high:
        # The density has learned its last values, but the episode has not.
        reading.in_gap, reading.distance, reading.side = True, anchor.gap_high - anchor.gap_low, 0


@routine
def _filter(space: Workspace, feature: Feature, reading: Reading) -> None:
    """Say whether a page for a value is wanted, and how severe it would be."""
    reading.way_back = normal.way_back(space, feature, reading)
    is_harmless = normal.is_at_former(reading)
    if feature.departure.phase != FIRING:
        is_harmless = reading.way_back > 0 or _is_sliding_job(feature, reading)
    is_out = (reading.side != 0 or reading.in_gap) and reading.filters.side in (0, reading.side)
    reading.is_wanted = is_out and reading.distance >= least_change(reading) and not is_harmless
    level, moves = max(abs(reading.x), abs(reading.expected.centre)), feature.cadence.moves
    reading.severity = budget.severity(reading.ratio, reading.distance, level, moves)


@inlined
def _is_sliding_job(feature: Feature, reading: Reading) -> bool:
    """Either of the two departures before may have been its last run."""
    anchor, view = feature.anchor, HIGH if reading.side > 0 else LOW
    slots = reading.slot, anchor.slot, anchor.earlier[0], anchor.earlier[1]
    own = int(feature.departure.phase != CALM)
    for previous in slots[own + 1], slots[own + 2]:
        if views.is_sliding_job(feature.views, reading.sudden, view, slots[own], previous):
            return True
    return False


@routine
def weigh_label(feature: Feature, reading: Reading, parts: Floats) -> None:
    """A label has only its density to go by."""
    seen, measure = feature.views.gauges[VALUE], reading.sudden.measures[VALUE]
    gauge.look_up(seen, reading.slot, 0.0, measure)
    gauge.take(seen, feature.cadence, rarity(reading), measure)
    reading.ratio, reading.chance = measure.ratio, _LABEL_CHANCES * measure.chance
    is_odd = reading.x == feature.anchor.value or reading.ratio > 1
    reading.where = OUT if is_odd and feature.departure.phase != CALM else BACK
    reading.is_wanted, reading.distance = not reading.filters.side, reading.ratio
    reading.severity, parts[VALUE] = budget.bounded(reading.ratio), reading.ratio**2


@inlined
def rarity(reading: Reading) -> float:
    return math.exp(_DENSITY_POWER * reading.surprise)


@inlined
def least_change(reading: Reading) -> float:
    filters = reading.filters
    return max(filters.least, filters.least_share * abs(reading.expected.centre))
