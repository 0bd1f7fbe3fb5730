"""What one feature's value amounts to: how large and how rare, which way, and whether it is wanted.

Nothing here changes what the monitor has learned.
"""

import math

import numpy as np

from streamapt.detect.calendar import HOLIDAY, MAINTENANCE
from streamapt.detect.episodes import BACK, CALM
from streamapt.detect.expect import baseline, counters, forecast, sampling, slots
from streamapt.detect.follow import excursion, excuses, normal
from streamapt.detect.numeric import LARGEST, clip
from streamapt.detect.results import N_VIEWS
from streamapt.detect.score import density, ladder, severity, views
from streamapt.detect.state import (
    BASELINE_VIEW,
    HIGH,
    LOW,
    Feature,
    Reading,
    State,
    density_of,
)
from streamapt.detect.workspace import Workspace
from streamapt.durations import WEEK
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

# A feature is scored after this many values, or after four weeks if those have had one a day.
WARM_UP, _LEAST_VALUES, _WEEKS = 64, 28, 4
_FAR_OUT = 2.0  # A step that ends this many routine extremes from the centre is no way back.
_ON_HOLIDAYS = 0.9  # routine extremes of the views that one of the ladder's lowest rung stands for


@inlined
def judge(space: Workspace, state: State, f: int, x: float, time: float, clock: float) -> None:
    """Fill a feature's reading and detail. `clock` is the local time."""
    feature, reading, detail = state.features[f], state.readings[f], state.detail[f]
    fit, prediction, sudden = feature.fit, reading.prediction, reading.sudden
    _receive(feature, reading, detail, x, time, clock)
    occasion = state.verdict[0].occasion
    reading.x = math.nan if occasion == MAINTENANCE else reading.x
    if math.isnan(reading.x) or not fit.fitted:
        return
    views.look_at_density(sudden, density.surprise(space, density_of(state, f), reading.x))
    if not fit.categorical:
        previous = state.rings[f, (fit.n - 1) % state.rings.shape[1]]
        forecast.look_ahead(feature.forecast, feature.cadence, clock, prediction)
        views.look(feature.views, prediction, reading.x, previous, feature.forecast.centre, sudden)
    rhythmic = forecast.is_rhythmic(feature.forecast)
    views.judge(feature.views, feature.cadence, clock, not fit.categorical, rhythmic, sudden)
    if not fit.categorical:
        look_up_baseline(space, feature, reading, occasion == HOLIDAY)
        ladder.look(feature, reading, views.is_seasonal(sudden))
        if occasion == HOLIDAY and reading.lasting.known:  # The forecast is a workday's.
            sudden.ratio = min(sudden.ratio, _ON_HOLIDAYS * ladder.ratio_alone(reading.lasting))
    if fit.n < clip(_WEEKS * WEEK / sampling.interval(feature.cadence), _LEAST_VALUES, WARM_UP):
        return
    reading.scored, reading.ratio, reading.chance = True, sudden.ratio, sudden.chance
    for view in range(N_VIEWS):
        detail[view] = sudden.parts[view]
    if feature.departure.phase != CALM:
        excursion.measure(feature, reading)
    if fit.categorical:
        reading.wanted, reading.severity = not reading.filters.side, severity.bounded(reading.ratio)
    else:
        _judge_number(space, feature, reading, detail, occasion == HOLIDAY)


@inlined
def _receive(
    feature: Feature, reading: Reading, detail: Floats, x: float, time: float, clock: float
) -> None:
    for view in range(LOW):
        detail[view] = 0.0
    detail[LOW] = detail[HIGH] = math.nan
    reading.given = x
    x = counters.rate(feature.counter, x, time) if feature.counter.counts else x
    reading.x = clip(x, -LARGEST, LARGEST) if not math.isnan(x) else x
    reading.scored = reading.wanted = False
    reading.raised = reading.side = 0
    reading.is_stale, reading.standing.where, reading.standing.at_former = False, BACK, False
    reading.impact = 0.0
    has_clock = not math.isnan(time) and (feature.cadence.interval > 0 or not feature.fit.fitted)
    reading.now = time if has_clock else feature.now + sampling.interval(feature.cadence)
    reading.clock = clock if has_clock else reading.now


@routine
def look_up_baseline(
    space: Workspace, feature: Feature, reading: Reading, is_holiday: bool
) -> None:
    its, span = feature.departure, reading.span
    until = slots.NEVER if its.phase == CALM else feature.excursion.slot - 1
    middle = reading.clock + sampling.interval(feature.cadence) / 2
    baseline.look_up(space, feature.baseline, middle, until, span)
    if is_holiday:
        baseline.allow_weekend(space, feature.baseline, until, span)


@inlined
def _judge_number(
    space: Workspace, feature: Feature, reading: Reading, detail: Floats, is_holiday: bool
) -> None:
    sudden, lasting, standing = reading.sudden, reading.lasting, reading.standing
    is_calm = feature.departure.phase == CALM
    if is_calm and not is_holiday and reading.ratio > 1:
        _excuse(feature, reading)
    if lasting.ratio > max(reading.ratio, 1.0):
        detail[BASELINE_VIEW] = lasting.ratio**2 - reading.ratio**2
        reading.ratio, reading.chance = lasting.ratio, min(reading.chance, lasting.chance)

    expect(feature, reading, detail, is_holiday)
    if standing.where != BACK and normal.is_at_former(space, feature, reading):
        standing.where, standing.at_former = BACK, True

    is_sudden = is_calm and reading.ratio == sudden.ratio
    low, high = (reading.span.low, reading.span.high) if is_calm else (standing.low, standing.high)
    usual = reading.prediction.usual if is_sudden else clip(reading.x, low, high)
    distance, level = reading.x - usual, max(abs(reading.x), abs(usual))
    reading.distance = abs(distance)
    reading.side = _side(reading, detail) if is_sudden else int(np.sign(distance))
    is_wrong_way = reading.filters.side != 0 and reading.side != reading.filters.side
    reading.wanted = not is_wrong_way and abs(distance) >= least_change(reading, usual)
    reading.severity = severity.of_move(reading.ratio, distance, level, feature.cadence.moves)


@inlined
def _excuse(feature: Feature, reading: Reading) -> None:
    """Count a miss that is the forecast's own fault as a routine extreme, and no more."""
    reading.is_stale = excuses.is_stale(feature, reading)
    is_unready = excuses.is_unready(feature, reading, feature.fit.n < WARM_UP)
    if reading.is_stale or is_unready or excuses.is_off_phase(feature, reading):
        reading.ratio = reading.chance = reading.sudden.ratio = 1.0


@inlined
def expect(feature: Feature, reading: Reading, detail: Floats, is_holiday: bool) -> None:
    """The forecast or, in a departure, what should be; and the routine miss around that.

    What has not been negative is not expected to be.
    """
    low = high = reading.prediction.next
    if feature.departure.phase != CALM:
        low, high = reading.standing.low, reading.standing.high
    elif is_holiday and reading.lasting.known:
        low, high = reading.span.low, reading.span.high
    reach = views.usual_miss(reading.sudden, reading.prediction) + feature.cadence.resolution
    detail[LOW], detail[HIGH] = low - min(reach, LARGEST), high + min(reach, LARGEST)
    if feature.fit.low >= 0 and (detail[HIGH] > 0 or reading.x >= 0):
        detail[LOW], detail[HIGH] = max(detail[LOW], 0.0), max(detail[HIGH], 0.0)


@inlined
def _side(reading: Reading, detail: Floats) -> int:
    """A value's way back from an incident is a large step, but to neither side."""
    side = int(np.sign(reading.x - reading.prediction.usual))
    if reading.x > detail[HIGH] if side > 0 else reading.x < detail[LOW]:
        return side
    lead = views.VALUE
    for view in range(N_VIEWS):
        lead = view if detail[view] > detail[lead] else lead
    if lead == views.HIGH or lead == views.LOW:
        return 1 if lead == views.HIGH else -1
    if lead == views.BURST:
        return int(np.sign(reading.sudden.burst))
    own = views.HIGH if side > 0 else views.LOW
    is_out = reading.sudden.sizes[own] > _FAR_OUT * reading.sudden.extremes[own]
    return side if is_out or lead != views.STEP else 0


@inlined
def least_change(reading: Reading, usual: float) -> float:
    return max(reading.filters.least, reading.filters.least_share * abs(usual))
