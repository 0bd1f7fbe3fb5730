"""Learning the observation that was just scored."""

from streamapt.detect.change import blocks, shape, watch
from streamapt.detect.expect import forecast, pace, period
from streamapt.detect.numeric import clip, unroll
from streamapt.detect.score import density, together, views
from streamapt.detect.scoring import least_change
from streamapt.detect.state import CHANGE, SHAPE_ALERT, TRAIL, State, density_of
from streamapt.detect.workspace import Record, Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_RANGES = 1.5  # The range of all values is this many times the window's usual one.
# Misses from before a rhythm was known are far larger than any later, so only this share counts.
_BEFORE_RHYTHM = 0.1
_FIRST_CYCLE_SEARCH, _MOST_BETWEEN_SEARCHES = 64, 4096


@inlined
def learn_feature(space: Workspace, state: State, f: int, time: float) -> None:
    stream, feature, glance = state.stream[0], state.features[f], state.glances[f]
    values, fit, beat = density_of(state, f), feature.fit, feature.pace
    feature.indices[fit.n % TRAIL], feature.times[fit.n % TRAIL] = stream.n_seen, time
    was_seen, numeric = fit.fitted, not fit.categorical
    refitted = density.learn(space, values, glance.x, pace.step(beat))
    if was_seen:
        views.learn(feature.views, beat, glance.sight)
    if was_seen and numeric:
        low, high = _range_of_all(fit)
        bounded = clip(glance.x, low, high)
        forecast.learn(space, feature.forecast, beat, glance.outlook, glance.x, bounded)
        forecast.follow_level(space, feature.forecast, beat, glance.outlook, values.ring, fit.n)
        sample = _sample(feature, glance)
    else:
        sample = watch.Sample(0.0, 1.0, numeric, False, 0.0)

    run_length = stream.run_length * len(state.features)  # They share one budget.
    if watch.update(space, feature.watch, beat, values.ring, fit.n, sample, run_length):
        glance.raised |= CHANGE
    if refitted:
        stream.n_refits += 1
        _review(space, feature, values.ring)
        if numeric and shape.look(space, values, beat, feature.shape, feature.watch.event.start):
            glance.raised |= SHAPE_ALERT


@inlined
def _sample(feature: Record, glance: Record) -> watch.Sample:
    outlook, rhythmic = glance.outlook, forecast.is_rhythmic(feature.forecast)
    season, least = forecast.season(feature.forecast, outlook), least_change(feature, outlook.usual)
    return watch.Sample(season, outlook.loudness, True, rhythmic, least)


@inlined
def _range_of_all(fit: Record) -> tuple[float, float]:
    middle = fit.median
    return middle + _RANGES * (fit.low - middle), middle + _RANGES * (fit.high - middle)


@routine
def _review(space: Workspace, feature: Record, ring: Floats) -> None:
    """What is done only at a refit of the density."""
    n, beat = feature.fit.n, feature.pace
    pace.measure_interval(space, beat, feature.times[:], n)
    pace.measure_steps(space, beat, ring, n)
    if forecast.is_rhythmic(feature.forecast) and not feature.had_rhythm:
        feature.had_rhythm = 1
        views.fade_misses(feature.views, _BEFORE_RHYTHM)
        blocks.fade(feature.watch.blocks, _BEFORE_RHYTHM)
    views.review(space, feature.views, beat)
    if feature.fit.categorical:
        return
    if feature.forecast.n == 0:
        forecast.start(space, feature.forecast, ring, n)
    if n >= max(feature.next_cycle_search, _FIRST_CYCLE_SEARCH):
        feature.next_cycle_search = n + min(n // 3, _MOST_BETWEEN_SEARCHES)
        latest = space.values[0, : min(n, len(ring), period.LONGEST_SEARCH)]
        unroll(ring, n, latest)
        low, high = _range_of_all(feature.fit)
        forecast.seek_cycle(space, feature.forecast, beat, latest, low, high)


@routine
def learn_together(space: Workspace, state: State) -> None:
    stream, verdict = state.stream[0], state.verdict[0]
    beat, lead = state.features[verdict.loudest].pace, state.glances[verdict.loudest].sight.ratio
    together.learn(space, stream.together, beat, state.joint, state.joint_row, lead, verdict.far)
