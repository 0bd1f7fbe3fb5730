"""Learning the observation that was just judged."""

import math

from streamapt.detect import changes, combination, expectation, normal
from streamapt.detect.calendar import HOLIDAY
from streamapt.detect.change import blocks
from streamapt.detect.episodes import ACCEPTED, BACK, CALM
from streamapt.detect.expect import baseline, counters, cycles, forecast, period, sampling
from streamapt.detect.gauges import budget, density, gauge, ladder, reach, seasonal, sizes, views
from streamapt.detect.gauges.gauge import ALL, NOTHING
from streamapt.detect.gauges.views import BURST, FORECAST, VALUE
from streamapt.detect.numeric import clip, unroll
from streamapt.detect.results import N_VIEWS
from streamapt.detect.state import CHANGE, TRAIL, Feature, Reading, State, density_of
from streamapt.detect.workspace import Workspace
from streamapt.durations import DAY
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

# Misses from before a rhythm was known are far larger than any later, so only this share counts.
_BEFORE_RHYTHM = 0.1
_FIRST_CYCLE_SEARCH, _MOST_BETWEEN_SEARCHES = 64, 4096
_PRECISION = 1 / 256  # of a mean miss: how exactly the baseline's past is kept


@inlined
def learn(space: Workspace, state: State, row: Floats, time: float) -> None:
    stream, verdict = state.stream[0], state.verdict[0]
    if verdict.n_scored:
        leader, reading = state.features[verdict.leader], state.readings[verdict.leader]
        learns = _lesson(leader, reading) == ALL and verdict.occasion != HOLIDAY
        rank = budget.rank(stream.scores, leader.cadence, verdict.score, learns)
        verdict.p_value = min(verdict.p_value, rank)
        if verdict.n_scored == 1:
            stream.lately = verdict.lately
        elif learns:
            combination.learn_lead(space, stream, leader, reading.ratio)
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        if feature.counter.counts and not math.isnan(row[f]):
            counters.learn(feature.counter, row[f], time)
        if not math.isnan(reading.x):
            _learn_feature(space, state, f, time)
            verdict.raised |= reading.raised
        if feature.departure.outcome:
            conclude(space, feature, reading, state.rings[f])
    if verdict.raised & CHANGE and not changes.are_news(state):
        verdict.raised &= ~CHANGE
    changes.prolong(stream)
    stream.n_seen += 1
    stream.time = stream.time if math.isnan(time) else time


@inlined
def _lesson(feature: Feature, reading: Reading) -> int:
    departure = feature.departure
    return ALL if reading.where == BACK else gauge.lesson(departure.rows, departure.age)


@inlined
def _learn_feature(space: Workspace, state: State, f: int, time: float) -> None:
    feature, reading, values = state.features[f], state.readings[f], density_of(state, f)
    fit, cadence, is_holiday = feature.fit, feature.cadence, state.verdict[0].occasion == HOLIDAY
    was_weighed, is_number, is_away = fit.fitted, not fit.categorical, reading.where != BACK
    if is_holiday and not was_weighed:
        return
    feature.indices[fit.n % TRAIL], feature.times[fit.n % TRAIL] = state.stream[0].n_seen, time
    if is_number and not is_holiday:
        remember(feature, reading)
    feature.now = feature.now if is_holiday else reading.now
    refitted = density.learn(space, values, reading.x, sampling.step(cadence))
    if is_away:
        expectation.anchor(feature, reading)
    lesson = NOTHING if is_holiday else _lesson(feature, reading)
    if was_weighed and not is_holiday:
        least = density.least_gap(fit) if is_number else 0.0
        gauge.learn(feature.views.gauges[VALUE], reading.sudden.measures[VALUE], least, lesson)
    if was_weighed and is_number:
        _learn_number(space, feature, reading, lesson, is_holiday)
    if is_holiday:
        changes.skip(feature, reading)
        return
    changes.look(space, state, f, was_weighed and is_number)
    if refitted:
        state.stream[0].n_refits += 1
        sampling.measure_interval(space, cadence, feature.times[:], fit.n)
        if not (is_away and sampling.has_steps(cadence)):
            sampling.measure_steps(space, cadence, values.ring, fit.n)
        if not is_away:
            _review(space, feature, values.ring)
        changes.look_at_shape(space, state, f)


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
def _learn_number(
    space: Workspace, feature: Feature, reading: Reading, lesson: int, is_holiday: bool
) -> None:
    """A value that only the baseline expected shows that the forecast was off, which restarts."""
    prediction, expected = reading.prediction, reading.expected
    cadence, x = feature.cadence, reading.x
    is_calm = feature.departure.phase == CALM and not feature.departure.outcome
    is_stale = expected.doubt > 0 and reading.lasting.alone <= 1 and not is_holiday
    is_stale &= expected.low <= x <= expected.high and abs(x - prediction.next) > expected.noise
    views.learn(feature.views, cadence, reading.sudden, NOTHING if is_stale else lesson)
    if not math.isnan(reading.span.low):
        ladder.learn(feature.ladder, cadence, reading.lasting, lesson == ALL)
    if not is_holiday:
        miss, is_lasting = 0.0 if is_stale else abs(x - prediction.usual), reading.lasting.ratio > 1
        reach.learn(feature.reach, cadence, feature.fit, miss, is_lasting, is_calm)
    if reading.where != BACK or is_holiday:
        forecast.coast(feature.forecast, prediction)
    else:
        low, high = density.extent(feature.fit)
        forecast.learn(space, feature.forecast, cadence, prediction, x, clip(x, low, high))
    if is_stale:
        normal.restart(feature, reading, x)
        ladder.clear(feature.ladder)
    forecast.grow(feature.forecast, feature.baseline.trend * sampling.interval(cadence) / DAY)


@routine
def conclude(space: Workspace, feature: Feature, reading: Reading, ring: Floats) -> None:
    """Go on from a departure that has just ended."""
    departure = feature.departure
    is_accepted, departure.outcome = departure.outcome == ACCEPTED, 0
    if feature.fit.categorical or not reading.is_scored:
        return
    rows = departure.rows - departure.n_back
    reach.conclude(feature.reach, feature.cadence, feature.fit, rows, is_accepted)
    if is_accepted:
        normal.accept(space, feature, reading, ring)
    else:
        normal.recover(space, feature, reading, ring)


@routine
def _review(space: Workspace, feature: Feature, ring: Floats) -> None:
    """What is done only at a refit of the density."""
    n, cadence, gauges = feature.fit.n, feature.cadence, feature.views.gauges
    if forecast.is_rhythmic(feature.forecast) and not feature.had_rhythm:
        feature.had_rhythm = True
        for view in (FORECAST, BURST):
            sizes.fade(gauges[view].sizes, _BEFORE_RHYTHM)
            seasonal.forget(gauges[view].seasonal)
        blocks.fade(feature.watch.blocks, _BEFORE_RHYTHM)
    for view in range(1 if feature.fit.categorical else N_VIEWS):
        gauge.review(space, gauges[view], cadence)
    if feature.fit.categorical:
        return
    ladder.review(space, feature.ladder, cadence, feature.forecast.noise.mean)
    normal.review_trend(space, feature)
    if feature.forecast.n == 0:
        forecast.start(space, feature.forecast, ring, n)
    if n >= max(feature.next_cycle_search, _FIRST_CYCLE_SEARCH):
        feature.next_cycle_search = n + min(n // 3, _MOST_BETWEEN_SEARCHES)
        latest = space.values[0, : min(n, len(ring), period.LONGEST_SEARCH)]
        unroll(ring, n, latest)
        low, high = density.extent(feature.fit)
        cycles.seek(space, feature.forecast, cadence, latest, low, high)
