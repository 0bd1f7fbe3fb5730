"""Learning the observation that was just scored."""

import math

from streamapt.detect import change, density, joint, period, ranks, season, shape, views
from streamapt.detect.numeric import clip, select, serial_correlation, standardise, unroll
from streamapt.detect.state import (
    JOINT_DENSITY,
    SHAPE_ALERT,
    TRAIL,
    State,
    density_at,
    density_index,
)
from streamapt.detect.views import N_VIEWS, VALUE
from streamapt.detect.workspace import Record, Workspace
from streamapt.model.compiler import inlined, routine

# Differences below this share of the value's spread are not news, however exact the forecast.
_RESOLUTION = 0.02
# One miss counts for at most this many spreads against a rhythm.
_WORST_ERROR = 3.0
# Context tells nothing where each value is independent of the last. Its weight rises from the
# least to 1 as the serial correlation, less two standard errors, rises to this.
_FULL_CORRELATION = 0.2
_LEAST_WEIGHT = 0.02
_FIRST_PERIOD_SEARCH = 64
_MOST_BETWEEN_JOINT_FITS = 128


@routine
def learn_feature(space: Workspace, state: State, f: int, raw: float, time: float) -> None:
    """`raw` is the value as it arrived; the views may have set a habit aside."""
    stream, feature, seen = state.stream[0], state.features[f], state.seen[f]
    values = density_at(state, density_index(f, VALUE))
    fit, x = values.fit, seen[VALUE]
    feature.indices[fit.n % TRAIL], feature.times[fit.n % TRAIL] = stream.n_seen, time
    feature.values[fit.n % TRAIL] = raw
    change.update(space, feature.evidence, _without_season(feature, fit, x, time))

    if fit.fitted and not fit.categorical:
        views.advance(feature.context, fit, raw, time, seen)
        seasons = feature.context.seasons
        if season.learn(seasons, x, views.tame(fit, x), time, _WORST_ERROR * fit.spread):
            change.restart(feature.evidence, 0)
    for view in range(VALUE + 1, N_VIEWS):
        if not math.isnan(seen[view]):
            of_view = density_at(state, density_index(f, view))
            lesson = density.teachable(of_view, seen[view], state.surprises[f, view])
            density.learn(space, of_view, lesson, _RESOLUTION * fit.spread)
    if density.learn(space, values, density.teachable(values, x, state.surprises[f, VALUE]), 0.0):
        stream.n_refits += 1
        if not fit.categorical:
            _review(space, feature, values)
    if fit.n == feature.settle_at:
        _settle(space, feature)


@inlined
def _without_season(feature: Record, fit: Record, x: float, time: float) -> float:
    """What the change detector sees: the value, or by how much it clearly missed its season."""
    if feature.context.seasons.chosen == season.NONE:
        return x
    miss, resolution = x - views.usual(feature.context, time), _RESOLUTION * fit.spread
    return miss - clip(miss, -resolution, resolution)


@routine
def _review(space: Workspace, feature: Record, values: density.Density) -> None:
    """After a refit: look for new structure, weigh the context and search for a cycle."""
    fit = values.fit
    if shape.look(space, values, feature.shape):
        feature.raised |= SHAPE_ALERT

    seasons = feature.context.seasons
    season.tame_first_visits(seasons, views.tame(fit, -math.inf), views.tame(fit, math.inf))

    start = max(density.learned(values)[0], fit.n - period.LONGEST_SEARCH)
    latest = space.values[0, : fit.n - start]
    unroll(values.ring, fit.n, latest)
    standardise(latest, fit.low, fit.high)
    correlation = abs(serial_correlation(latest)) - 2 / math.sqrt(len(latest))
    feature.context_weight = clip(correlation / _FULL_CORRELATION, _LEAST_WEIGHT, 1.0)

    if fit.n >= max(feature.next_period_search, _FIRST_PERIOD_SEARCH):
        feature.next_period_search = fit.n + min(fit.n // 3, period.LONGEST_SEARCH)
        found = period.find_period(latest, space.values[1])
        if found > 0:
            unroll(values.ring, fit.n, latest)
            for k in range(len(latest)):
                latest[k] = views.tame(fit, latest[k])
            season.start_cycle(seasons, found, latest)


@routine
def _settle(space: Workspace, feature: Record) -> None:
    """A change has lasted: move the seasonal profiles to the new level."""
    past = feature.evidence.ranks
    n = min(past.n - past.start, ranks.REFERENCE)
    if feature.context.seasons.chosen != season.NONE and n > 0:
        misses = space.values[0, :n]
        unroll(past.values[:], past.n, misses)
        shift = select(misses, n // 2)
        season.move_level(feature.context.seasons, shift)
        ranks.move_level(past, -shift)


@routine
def learn_joint(space: Workspace, state: State) -> None:
    stream, far = state.stream[0], state.verdict[0].far
    present = 0
    for x in state.joint[joint.ROW]:
        present += not math.isnan(x)
    if present < 2:
        return
    joint.learn(state.joint, far, stream.joint_rows)
    stream.joint_rows += 1
    if stream.joint_rows >= max(stream.next_joint_fit, density.FIRST_FIT):
        joint.refit(state.joint)
        wait = min(stream.joint_rows // 8, _MOST_BETWEEN_JOINT_FITS)
        stream.next_joint_fit = stream.joint_rows + wait
    if not math.isnan(far):
        density.learn(space, density_at(state, JOINT_DENSITY), far, 0.0)
