"""Learning the observation that was just scored."""

import math

from streamapt.detect import change, density, joint, period, regime, season, shape, views
from streamapt.detect.numeric import clip, serial_correlation, standardise, unroll
from streamapt.detect.state import (
    JOINT_DENSITY,
    SHAPE_ALERT,
    TRAIL,
    State,
    density_at,
    density_index,
)
from streamapt.detect.views import BURST, FORECAST, JUMP, LEVEL, N_VIEWS, VALUE
from streamapt.detect.workspace import Record, Workspace
from streamapt.model.compiler import inlined, routine

# Differences below this share of the value's spread are not news, however exact the forecast.
_RESOLUTION = 0.02
# A window across two levels overstates that spread, so it counts as this many steps at most.
_MOST_STEPS = 20.0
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
    resolution = _resolution(fit, state.fits[density_index(f, JUMP)])
    change.update(space, feature.evidence, _without_season(feature, x, time, resolution))

    if fit.fitted and not fit.categorical:
        views.advance(feature.context, fit, raw, time, seen)
        seasons = feature.context.seasons
        if season.learn(
            seasons, x, views.tame(fit, x), time, fit.spread, regime.is_settling(feature, fit)
        ):
            _change_rhythm(state, f)
    for view in range(VALUE + 1, N_VIEWS):
        if not math.isnan(seen[view]):
            of_view = density_at(state, density_index(f, view))
            lesson = density.teachable(of_view, seen[view], state.surprises[f, view])
            density.learn(space, of_view, lesson, resolution)
    lesson = density.teachable(values, x, state.surprises[f, VALUE])
    refitted = density.learn(space, values, lesson, 0.0)
    regime.adapt(space, feature, values, refitted)
    stream.n_refits += refitted
    if refitted and not fit.categorical:
        _review(space, feature, values)


@inlined
def _resolution(values: Record, jumps: Record) -> float:
    steps = jumps.median + jumps.spread if jumps.fitted else math.inf
    return _RESOLUTION * min(values.spread, _MOST_STEPS * steps)


@routine
def _change_rhythm(state: State, f: int) -> None:
    """Misses from another rhythm are not comparable. One used for the first time has usually just
    been learned, and its misses are so much smaller that the old ones would hide anomalies."""
    feature = state.features[f]
    change.restart(feature.evidence, 0)
    rhythm = feature.context.seasons.chosen
    if rhythm != season.NONE and not feature.rhythms_used[rhythm]:
        feature.rhythms_used[rhythm] = 1
        for view in (FORECAST, BURST, LEVEL):
            density.forget(state.fits[density_index(f, view)])


@inlined
def _without_season(feature: Record, x: float, time: float, resolution: float) -> float:
    """What the change detector sees: the value, or by how much it clearly missed its season."""
    if feature.context.seasons.chosen == season.NONE:
        return x
    miss = x - season.usual(feature.context.seasons, time)
    return miss - clip(miss, -resolution, resolution)


@routine
def _review(space: Workspace, feature: Record, values: density.Density) -> None:
    """After a refit: look for new structure, weigh the context and search for a cycle."""
    fit = values.fit
    if shape.look(space, values, feature.shape, feature.changed_at):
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
        # A cycle in use has followed any change of level, which the window may straddle.
        in_use = seasons.chosen == season.CYCLE
        if found == 0 and not in_use:
            seasons.period = 0.0
        elif found > 0 and not (in_use and feature.changed_at > start):
            unroll(values.ring, fit.n, latest)
            for k in range(len(latest)):
                latest[k] = views.tame(fit, latest[k])
            season.start_cycle(seasons, found, latest)


@routine
def learn_joint(space: Workspace, state: State) -> None:
    stream, far = state.stream[0], state.verdict[0].far
    present = 0
    for x in state.joint_row[joint.ROW]:
        present += not math.isnan(x)
    if present < 2:
        return
    joint.learn(state.joint, state.joint_row, far, stream.joint_rows)
    stream.joint_rows += 1
    if stream.joint_rows >= max(stream.next_joint_fit, density.FIRST_FIT):
        joint.refit(state.joint, state.joint_row)
        wait = min(stream.joint_rows // 8, _MOST_BETWEEN_JOINT_FITS)
        stream.next_joint_fit = stream.joint_rows + wait
    if not math.isnan(far):
        density.learn(space, density_at(state, JOINT_DENSITY), far, 0.0)
