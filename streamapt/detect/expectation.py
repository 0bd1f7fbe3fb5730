"""What a value should be: one range, which opens an episode, ends it, and is what users see.

On a calm stream it is the forecast, give or take the 99th percentile of its misses. Where the
forecast is in doubt, the range reaches to the seasonal baseline as well. In a departure it stays
with what should be, and on the fault's side it ends halfway to the fault.

The range is known before the value is, and nothing here changes what the monitor has learned.
"""

import math

import numpy as np

from streamapt.detect.episodes import BACK, CALM, LEAST_ROWS, OUT, SHORT
from streamapt.detect.expect import baseline, cycles, forecast, sampling, slots
from streamapt.detect.gauges import budget, gauge, ladder, views
from streamapt.detect.gauges.ladder import FALL, RISE
from streamapt.detect.numeric import LARGEST, clip, toward
from streamapt.detect.state import Expectation, Feature, Reading
from streamapt.detect.workspace import Workspace
from streamapt.durations import HOUR
from streamapt.jit import inlined, routine

_GAP = 10.0  # intervals with no value, after which the forecast is stale
_LEAST_UNIT = 0.1  # of the ladder, however quiet an hour is
_FORECAST_MEMORY = 3 * HOUR  # A day may run high or low, so a departure remembers where it stood.
_NEAR = 1.5  # tolerances of the baseline, within which a departure can end
_NEARLY = 0.05  # It can also end within this share of both the level and the fault.
_FAULT_MEMORY = 8  # values


@inlined
def expect(space: Workspace, feature: Feature, reading: Reading, is_holiday: bool) -> None:
    prediction, expected, cadence = reading.prediction, reading.expected, feature.cadence
    forecast.look_ahead(feature.forecast, cadence, reading.clock, prediction)
    views.look_up(feature.views, cadence, reading.slot, prediction.volatility, reading.sudden)
    look_up_baseline(space, feature, reading, is_holiday)
    miss = gauge.usual(reading.sudden.measures[views.FORECAST]) * prediction.volatility
    expected.noise, expected.doubt = min(miss + cadence.resolution, LARGEST), 0.0
    expected.centre = prediction.usual
    expected.low, expected.high = prediction.next - expected.noise, prediction.next + expected.noise
    if feature.departure.phase == CALM:
        _expect_in_calm(feature, reading, is_holiday)
    else:
        _expect_in_departure(feature, reading)


@routine
def look_up_baseline(
    space: Workspace, feature: Feature, reading: Reading, is_holiday: bool
) -> None:
    """The baseline and its tolerances. The days of an open departure have no say in it."""
    span, expected, cadence = reading.span, reading.expected, feature.cadence
    until = slots.NEVER if feature.departure.phase == CALM else feature.anchor.slot - 1
    middle = reading.clock + sampling.interval(cadence) / 2
    baseline.look_up(space, feature.baseline, middle, until, span)
    if is_holiday:
        baseline.allow_weekend(space, feature.baseline, until, span)
    expected.unit = unit = max(math.sqrt(reading.prediction.volatility), _LEAST_UNIT)
    least = ladder.least_yardstick(feature.forecast, cadence, 1.0, unit, math.inf)
    expected.rise = min(unit * max(feature.ladder.sizes[0, RISE].extreme, least), LARGEST)
    expected.fall = min(unit * max(feature.ladder.sizes[0, FALL].extreme, least), LARGEST)


@inlined
def _expect_in_calm(feature: Feature, reading: Reading, is_holiday: bool) -> None:
    """The forecast is in doubt after a gap or a departure, and when it has followed values away."""
    prediction, span, expected = reading.prediction, reading.span, reading.expected
    drift, noise = feature.ladder.latest, reading.expected.noise
    if feature.forecast.period:
        lower, higher = cycles.leeway(feature.forecast, feature.cadence, prediction)
        if higher - lower > 2 * noise:
            _cover(expected, expected.low + lower, expected.high + higher)
    is_stale = reading.now - feature.now > _GAP * sampling.interval(feature.cadence)
    is_settling = feature.fit.n < max(feature.anchor.settled_at, budget.WARM_UP)
    if is_settling:
        _allow_aftershock(feature, expected)
    if math.isnan(span.low):
        if is_stale:
            _cover(expected, feature.fit.low, feature.fit.high)
        return
    expected.doubt = _NEAR if is_settling else 1.0
    low, high = _around_baseline(reading, span.low, span.high, expected.doubt)
    if is_holiday or drift.ratio > 1:  # The forecast is a workday's, or has followed a drift.
        _centre_on(expected, clip(prediction.usual, span.low, span.high), low, high)
        if drift.ratio > 1:
            edge = span.high if drift.distance > 0 else span.low
            _cut(expected, int(np.sign(drift.distance)), edge + drift.distance * expected.unit / 2)
    elif is_stale or is_settling or (drift.run and not low <= prediction.next <= high):
        _cover(expected, low, high)
    else:
        expected.doubt = 0.0


@routine
def _expect_in_departure(feature: Feature, reading: Reading) -> None:
    """The forecast learns nothing now, so it is drawn to the baseline as the hours go by."""
    departure, anchor, span = feature.departure, feature.anchor, reading.span
    expected, centre = reading.expected, reading.prediction.usual
    fault = abs(anchor.level - anchor.expected)
    low, high = centre - fault / 2, centre + fault / 2
    if not math.isnan(span.low):
        memory = max(_FORECAST_MEMORY, LEAST_ROWS * sampling.interval(feature.cadence))
        trust = anchor.is_sudden * math.exp(-departure.age / memory)
        nearest = clip(centre if anchor.is_sudden else anchor.level, span.low, span.high)
        centre += (1 - trust) * (nearest - centre)
        low, high = _around_baseline(reading, min(span.low, centre), max(span.high, centre), _NEAR)
    _centre_on(expected, centre, low, high)
    _allow_aftershock(feature, expected)
    expected.far_low, expected.far_high = expected.low, expected.high
    if 0 < centre < anchor.expected:  # A fault that is a factor shrinks with the level.
        fault *= centre / anchor.expected
    edge = centre + departure.side * fault / 2
    if departure.side < 0 and not anchor.is_sudden:  # The ladder measures a fall as a ratio.
        edge = centre - ladder.fall_of(ladder.size_of(-fault, centre) / 2, centre)
    if span.high - span.low > fault:  # The baseline itself makes such a move here, as at a weekend.
        edge = max(edge, span.high) if departure.side > 0 else min(edge, span.low)
    _cut(expected, departure.side, edge)


@inlined
def _around_baseline(
    reading: Reading, low: float, high: float, tolerances: float
) -> tuple[float, float]:
    expected = reading.expected
    return low - ladder.fall_of(tolerances * expected.fall, low), high + tolerances * expected.rise


@inlined
def _allow_aftershock(feature: Feature, expected: Expectation) -> None:
    """After a grave fault, to be a few per cent off is to be back, however steady the stream is."""
    nearly = _NEARLY * min(feature.departure.peak * expected.unit, abs(expected.centre))
    _cover(expected, expected.centre - nearly, expected.centre + nearly)


@inlined
def _centre_on(expected: Expectation, centre: float, low: float, high: float) -> None:
    """Put another centre in the forecast's place, with its noise, and cover a range besides."""
    expected.centre, expected.low, expected.high = centre, low, high
    _cover(expected, centre - expected.noise, centre + expected.noise)


@inlined
def _cover(expected: Expectation, low: float, high: float) -> None:
    expected.low, expected.high = min(expected.low, low), max(expected.high, high)


@inlined
def _cut(expected: Expectation, side: int, edge: float) -> None:
    """End the range at an edge, on the side of a fault."""
    if side > 0:
        expected.high = min(expected.high, edge)
    elif side < 0:
        expected.low = max(expected.low, edge)


@inlined
def locate(feature: Feature, reading: Reading) -> int:
    """Where a value stands in a departure.

    One that has not moved is never back, whatever has come down to meet it. So traffic that is
    stuck at zero stays an outage through a night in which zero is usual.
    """
    x, expected, anchor = reading.x, reading.expected, feature.anchor
    if reading.in_gap or not expected.far_low <= x <= expected.far_high:
        return OUT
    return BACK if expected.low <= x <= expected.high and x != anchor.value else SHORT


@inlined
def anchor(feature: Feature, reading: Reading) -> None:
    """Remember a value that is away, and what was expected in its place."""
    anchor, memory = feature.anchor, min(feature.departure.rows, _FAULT_MEMORY)
    anchor.value, anchor.level = reading.x, toward(anchor.level * (memory > 1), reading.x, memory)
    anchor.expected = toward(anchor.expected * (memory > 1), reading.expected.centre, memory)
