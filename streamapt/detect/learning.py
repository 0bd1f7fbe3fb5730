"""Learning the observation that was just scored."""

import math

from streamapt.detect.calendar import HOLIDAY
from streamapt.detect.change import blocks, shape, watch
from streamapt.detect.episodes import CALM
from streamapt.detect.expect import baseline, cycles, forecast, period, sampling
from streamapt.detect.follow import excursion, normal
from streamapt.detect.judging import least_change
from streamapt.detect.numeric import clip, unroll
from streamapt.detect.score import density, ladder, reach, together, views
from streamapt.detect.score.density import Density, Fit
from streamapt.detect.state import (
    CHANGE,
    SHAPE_ALERT,
    TRAIL,
    Feature,
    Reading,
    State,
    density_of,
)
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_RANGES = 1.5  # The range of all values is this many times the window's usual one.
# Misses from before a rhythm was known are far larger than any later, so only this share counts.
_BEFORE_RHYTHM = 0.1
_FIRST_CYCLE_SEARCH, _MOST_BETWEEN_SEARCHES = 64, 4096
_PRECISION = 1 / 256  # of a mean miss: how exactly the baseline's past is kept


@inlined
def learn_feature(space: Workspace, state: State, f: int, time: float) -> None:
    stream, feature, reading = state.stream[0], state.features[f], state.readings[f]
    values, fit, cadence = density_of(state, f), feature.fit, feature.cadence
    its = feature.departure
    is_calm = its.phase == CALM and not its.outcome
    excursion.follow(feature, reading)
    feature.indices[fit.n % TRAIL], feature.times[fit.n % TRAIL] = stream.n_seen, time
    was_seen, numeric, is_away = fit.fitted, not fit.categorical, excursion.is_away(its, reading)
    if state.verdict[0].occasion == HOLIDAY:
        _pass_holiday(space, values, feature, reading)
        return
    if numeric:
        remember(feature, reading)
    feature.now = reading.now
    refitted = density.learn(space, values, reading.x, sampling.step(cadence))
    lesson = views.NOTHING if reading.is_stale else excursion.lesson(its, reading)
    if was_seen:
        views.learn(feature.views, cadence, reading.sudden, lesson)
    if was_seen and numeric:
        ladder.learn(feature.ladder, cadence, reading.lasting, lesson == views.ALL)
        miss = 0.0 if reading.is_stale else abs(reading.x - reading.prediction.usual)
        reach.learn(feature, miss, reading.lasting.ratio > 1, is_calm)
        _learn_forecast(space, feature, reading, is_away)
        sample = _sample(state, feature, reading)
    else:
        sample = watch.Sample(0.0, 1.0, numeric, False, 0.0, 0.0)

    if not is_calm:  # However it goes on or ends, it is one event.
        watch.prolong(feature.watch, fit.n - its.rows, fit.n)
        shape.overlook(feature.shape, fit, its.rows)
    run_length = state.verdict[0].limits.run_length * len(state.features)  # They share one budget.
    if watch.update(space, feature.watch, cadence, values.ring, fit.n, sample, run_length):
        reading.raised |= CHANGE
    if refitted:
        stream.n_refits += 1
        sampling.measure_interval(space, cadence, feature.times[:], fit.n)
        if not (is_away and sampling.has_steps(cadence)):
            sampling.measure_steps(space, cadence, values.ring, fit.n)
        if not is_away:
            _review(space, feature, values.ring)
        since, crowding = feature.watch.event.start, together.crowding(len(state.features))
        if numeric and shape.look(space, values, cadence, feature.shape, since, crowding):
            reading.raised |= SHAPE_ALERT


@inlined
def _pass_holiday(space: Workspace, values: Density, feature: Feature, reading: Reading) -> None:
    """Its values are kept, as the latest ones, but say nothing of what is usual."""
    fit = feature.fit
    if not fit.fitted:
        return
    density.learn(space, values, reading.x, sampling.step(feature.cadence))
    views.follow(feature.views, reading.sudden)
    season = 0.0
    if not fit.categorical:
        ladder.learn(feature.ladder, feature.cadence, reading.lasting, False)
        forecast.coast(feature.forecast, reading.prediction)
        season = forecast.season(feature.forecast, reading.prediction)
    watch.skip(feature.watch, fit.n, reading.x - season)
    shape.overlook(feature.shape, fit, fit.n)


@routine
def remember(feature: Feature, reading: Reading) -> None:
    """Every value goes into the baseline's past, where those of an incident are outvoted."""
    seconds = sampling.interval(feature.cadence)
    precision = _PRECISION * feature.forecast.noise.mean
    if feature.fit.fitted:
        baseline.keep(feature.baseline, reading.span)
    elif feature.fit.n:  # The interval has yet to be measured.
        seconds = clip(reading.now - feature.now, 0.0, DAY)
    else:
        baseline.start(feature.baseline)
    baseline.learn(feature.baseline, reading.clock, seconds, reading.x, precision)


@inlined
def _learn_forecast(space: Workspace, feature: Feature, reading: Reading, is_away: bool) -> None:
    prediction, cadence, x = reading.prediction, feature.cadence, reading.x
    if is_away or reading.is_stale:
        forecast.coast(feature.forecast, prediction)
    else:
        low, high = _range_of_all(feature.fit)
        forecast.learn(space, feature.forecast, cadence, prediction, x, clip(x, low, high))
    if reading.is_stale:
        normal.restart(feature, prediction, x)
    forecast.grow(feature.forecast, feature.baseline.trend * sampling.interval(cadence) / DAY)


@inlined
def _sample(state: State, feature: Feature, reading: Reading) -> watch.Sample:
    prediction, rhythmic = reading.prediction, forecast.is_rhythmic(feature.forecast)
    season = forecast.season(feature.forecast, prediction)
    least, among = least_change(reading, prediction.usual), _least_among(state, feature, reading)
    return watch.Sample(season, prediction.volatility, True, rhythmic, least, among)


@inlined
def _least_among(state: State, feature: Feature, reading: Reading) -> float:
    """The least change that matters beside the other features. None does before it is scored."""
    verdict = state.verdict[0]
    if len(state.features) == 1:
        return 0.0
    if not reading.scored:
        return math.inf
    return together.least_change(feature, reading.x, verdict.n_scored, verdict.headcount)


@inlined
def _range_of_all(fit: Fit) -> tuple[float, float]:
    middle = fit.median
    return middle + _RANGES * (fit.low - middle), middle + _RANGES * (fit.high - middle)


@routine
def _review(space: Workspace, feature: Feature, ring: Floats) -> None:
    """What is done only at a refit of the density."""
    n, cadence = feature.fit.n, feature.cadence
    if forecast.is_rhythmic(feature.forecast) and not feature.had_rhythm:
        feature.had_rhythm = True
        views.fade_misses(feature.views, _BEFORE_RHYTHM)
        blocks.fade(feature.watch.blocks, _BEFORE_RHYTHM)
    views.review(space, feature.views, cadence)
    if feature.fit.categorical:
        return
    ladder.review(space, feature.ladder, cadence, feature.forecast.noise.mean)
    trend = feature.baseline.trend
    baseline.review_trend(space, feature.baseline)
    forecast.note_trend(feature.forecast, feature.baseline.trend - trend)
    if feature.forecast.n == 0:
        forecast.start(space, feature.forecast, ring, n)
    if n >= max(feature.next_cycle_search, _FIRST_CYCLE_SEARCH):
        feature.next_cycle_search = n + min(n // 3, _MOST_BETWEEN_SEARCHES)
        latest = space.values[0, : min(n, len(ring), period.LONGEST_SEARCH)]
        unroll(ring, n, latest)
        low, high = _range_of_all(feature.fit)
        cycles.seek(space, feature.forecast, cadence, latest, low, high)
