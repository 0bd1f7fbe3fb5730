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
from streamapt.detect.gauges.density import Density, Fit
from streamapt.detect.gauges.views import FORECAST, HIGH, LOW, STEP, VALUE, WEIGHTS
from streamapt.detect.numeric import LARGEST, clip
from streamapt.detect.results import N_VIEWS
from streamapt.detect.state import BASELINE_VIEW, Feature, Reading
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine
from streamapt.model.forward import ROOT
from streamapt.model.likelihood import Floats

_WIDE = 0.05  # No gap is large that is under this share of the usual range, on either side.
_DENSITY_POWER = 0.25  # One over the density, to this power, grows about as distances do.
_STEADY = 2.0
_LABEL_CHANCES = 2.7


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

    # However it got there, a value inside the expected range is not large. Where the forecast is
    # in doubt, it is no larger than the baseline finds it.
    is_inside = expected.low <= x <= expected.high
    is_steady = sudden.measures[STEP].ratio <= _STEADY and not math.isnan(reading.span.low)
    doubt = max(expected.doubt, is_steady and reading.slot < feature.former.forgotten_at)
    most = 1.0 if is_inside or is_job else max(lasting.alone / doubt, 1.0) if doubt else math.inf
    reading.ratio, reading.chance = min(sudden.ratio, most), sudden.chance
    if lasting.ratio > max(reading.ratio, 1.0) and not is_inside:
        parts[BASELINE_VIEW] = lasting.ratio**2 - reading.ratio**2
        reading.ratio, reading.chance = lasting.ratio, min(reading.chance, lasting.chance)
    nearest = expected.centre if is_inside else clip(x, expected.low, expected.high)
    reading.distance, reading.side = abs(x - expected.centre), int(np.sign(x - nearest))
    _weigh_gap(space, feature, values, reading, parts)

    reading.where = (
        BACK if feature.departure.phase == CALM else expectation.locate(feature, reading)
    )
    is_wrong_way = reading.filters.side != 0 and reading.side != reading.filters.side
    reading.is_wanted = not is_wrong_way and reading.distance >= least_change(reading)
    reading.way_back = 0.0
    if reading.ratio > 1 or reading.where != BACK:
        reading.way_back = normal.way_back(space, feature, reading)
        reading.is_wanted &= reading.way_back == 0 and not _is_sliding_job(feature, reading)
    level, moves = max(abs(x), abs(expected.centre)), feature.cadence.moves
    reading.severity = budget.severity(reading.ratio, reading.distance, level, moves)


@routine
def _is_sliding_job(feature: Feature, reading: Reading) -> bool:
    anchor, phase, view = feature.anchor, feature.departure.phase, HIGH if reading.side > 0 else LOW
    start, previous = (
        (reading.slot, anchor.slot) if phase == CALM else (anchor.slot, anchor.previous)
    )
    seen, measure = feature.views.gauges[view], reading.sudden.measures[view]
    return phase != FIRING and gauge.is_sliding_job(seen, measure, start, previous)


@inlined
def weigh_lasting(feature: Feature, reading: Reading, is_job: bool) -> None:
    x, span, expected, lasting = reading.x, reading.span, reading.expected, reading.lasting
    lasting.ratio, lasting.chance = 0.0, 1.0
    if math.isnan(span.low):
        return
    distance, unit = x - clip(x, span.low, span.high), expected.unit
    tolerance = expected.rise if distance > 0 else expected.fall
    distance = clip(distance / unit, -LARGEST, LARGEST)
    level = clip(span.low / unit, 0.0, LARGEST) if feature.fit.low >= 0 else 0.0
    ladder.take(
        feature.ladder,
        feature.forecast,
        feature.cadence,
        distance,
        level,
        tolerance / unit,
        unit,
        is_job,
        lasting,
    )


@inlined
def _weigh_gap(
    space: Workspace, feature: Feature, values: Density, reading: Reading, parts: Floats
) -> None:
    """Its chance is the tree's mass for the value and all that is less dense."""
    x, fit, seen = reading.x, feature.fit, feature.views.gauges[VALUE]
    measure = reading.sudden.measures[VALUE]
    reading.gap_low, reading.gap_high = density.gap_around(values, x)
    gauge.look_up(seen, reading.slot, least_gap(fit), measure)
    gauge.take(seen, feature.cadence, min(x - reading.gap_low, reading.gap_high - x), measure)
    reading.in_gap = (
        measure.ratio > max(reading.ratio, 1.0) and reading.sudden.measures[FORECAST].ratio <= 1
    )
    if reading.in_gap:
        parts[VALUE] = measure.ratio**2 - reading.ratio**2
        reading.ratio, reading.distance, reading.side = measure.ratio, measure.size, 0
        held, remembered = (
            values.tree.count[ROOT],
            min(seen.n, sampling.MEMORY * sampling.rows_per_minute(feature.cadence)),
        )
        count = density.mass_below(space, values, x) * held + seen.sizes.support
        reading.chance = count / max(remembered, held)


@inlined
def least_gap(fit: Fit) -> float:
    return _WIDE * (fit.high - fit.low)


@routine
def weigh_label(feature: Feature, reading: Reading, parts: Floats) -> None:
    """A label has only its density to go by."""
    seen, measure = feature.views.gauges[VALUE], reading.sudden.measures[VALUE]
    gauge.look_up(seen, reading.slot, 0.0, measure)
    gauge.take(seen, feature.cadence, rarity(reading), measure)
    reading.ratio, reading.chance = measure.ratio, _LABEL_CHANCES * measure.chance
    is_away = feature.departure.phase != CALM and (
        reading.x == feature.anchor.value or reading.ratio > 1
    )
    reading.where, reading.is_wanted = OUT if is_away else BACK, not reading.filters.side
    reading.severity, parts[VALUE] = budget.bounded(reading.ratio), reading.ratio**2


@inlined
def rarity(reading: Reading) -> float:
    return math.exp(_DENSITY_POWER * reading.surprise)


@inlined
def least_change(reading: Reading) -> float:
    filters = reading.filters
    return max(filters.least, filters.least_share * abs(reading.expected.centre))
