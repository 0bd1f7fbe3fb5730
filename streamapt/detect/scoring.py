"""The score of one observation. Nothing here changes what the monitor has learned.

Alerts go by how large and how rare a value is. The score also has to rank the rows that raise
none, so it adds their predictive density and, for one feature, how large the last few were.
"""

import math

import numpy as np

from streamapt.detect.expect import counters, forecast
from streamapt.detect.numeric import LARGEST, clip
from streamapt.detect.results import N_VIEWS
from streamapt.detect.score import density, joint, together, views
from streamapt.detect.state import HIGH, JOINT, LOW, State, density_of
from streamapt.detect.workspace import Record, Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

WARM_UP = 64  # values that a feature receives before it is scored
_STRETCH = 3.2  # It makes the score about 2 for an ordinary row and 5 where alerts start.
_DENSITY = 0.3
# Among several features one or another is always fairly large, so only more than this counts.
_NOTABLE, _STEEPNESS = 1.1, 4.0
_FAR_OUT = 2.0  # A step that ends this many routine extremes from the centre is no way back.
_DEVIATIONS = 2.58  # in a routine extreme of normal noise
_MOST_DEVIATIONS = 8.0  # One feature further out is not the joint view's business.


@inlined
def score(space: Workspace, state: State, row: Floats, time: float, clock: float) -> None:
    """Score a row, in which NaN is a missing value. `clock` is its local time."""
    verdict, ratios = state.verdict[0], space.values[1]
    verdict.n_heard, verdict.loudest, verdict.far, verdict.score = 0, 0, math.nan, 0.0
    loudest = densities = 0.0
    for f in range(len(state.features)):
        _glance(space, state, f, row[f], time, clock)
        if state.glances[f].heard:
            sight = state.glances[f].sight
            ratios[verdict.n_heard], densities = sight.ratio, densities + sight.sizes[views.VALUE]
            verdict.n_heard += 1
            if sight.ratio > loudest:
                verdict.loudest, loudest = f, sight.ratio
    if verdict.n_heard == 0:
        return
    if verdict.n_heard == 1:
        oddness = loudest + state.glances[verdict.loudest].sight.lately + _DENSITY * densities
    else:
        large = _of_several(state, ratios[: verdict.n_heard])
        oddness = densities / verdict.n_heard + _STEEPNESS * max(large - _NOTABLE, 0.0)
    verdict.score = _STRETCH * math.log1p(oddness)


@inlined
def _glance(space: Workspace, state: State, f: int, x: float, time: float, clock: float) -> None:
    feature, glance, detail = state.features[f], state.glances[f], state.detail[f]
    fit, outlook, sight = feature.fit, glance.outlook, glance.sight
    for view in range(JOINT + 1):
        detail[view] = 0.0
    detail[LOW] = detail[HIGH] = math.nan
    glance.given = x
    x = counters.rate(feature.counter, x, time) if feature.counter.counts else x
    glance.x = x = clip(x, -LARGEST, LARGEST) if not math.isnan(x) else x
    glance.heard = glance.wanted = glance.raised = glance.side = 0
    if math.isnan(x) or not fit.fitted:
        return

    views.look_at_density(sight, density.surprise(space, density_of(state, f), x))
    if not fit.categorical:
        previous = state.rings[f, (fit.n - 1) % state.rings.shape[1]]
        forecast.look_ahead(feature.forecast, feature.pace, clock, outlook)
        views.look(feature.views, outlook, x, previous, feature.forecast.centre, sight)
    rhythmic = forecast.is_rhythmic(feature.forecast)
    views.judge(feature.views, feature.pace, clock, not fit.categorical, rhythmic, sight)
    if fit.n < WARM_UP:
        return
    glance.heard = 1
    for view in range(N_VIEWS):
        detail[view] = sight.parts[view]
    if not fit.categorical:
        _expect(fit, glance, detail)
        glance.side = _side(glance, detail)
    glance.wanted = _is_wanted(feature, glance)


@inlined
def _usual_miss(sight: Record) -> float:
    return max(sight.extremes[views.FORECAST], sight.timely[views.FORECAST])


@inlined
def _expect(fit: Record, glance: Record, detail: Floats) -> None:
    """The forecast and its routine miss. What has not been negative is not expected to be."""
    middle = glance.outlook.next
    reach = min(_usual_miss(glance.sight) * glance.outlook.loudness, LARGEST)
    detail[LOW], detail[HIGH] = middle - reach, middle + reach
    if fit.low >= 0 and detail[HIGH] > 0:
        detail[LOW] = max(detail[LOW], 0.0)


@inlined
def _side(glance: Record, detail: Floats) -> int:
    """A value's way back from an incident is a large step, but to neither side."""
    side = int(np.sign(glance.x - glance.outlook.usual))
    if glance.x > detail[HIGH] if side > 0 else glance.x < detail[LOW]:
        return side
    lead = views.VALUE
    for view in range(N_VIEWS):
        lead = view if detail[view] > detail[lead] else lead
    if lead == views.HIGH or lead == views.LOW:
        return 1 if lead == views.HIGH else -1
    if lead == views.BURST:
        return int(np.sign(glance.sight.burst))
    own = views.HIGH if side > 0 else views.LOW
    is_out = glance.sight.sizes[own] > _FAR_OUT * glance.sight.extremes[own]
    return side if is_out or lead not in (views.STEP, views.JUMP) else 0


@inlined
def least_change(feature: Record, usual: float) -> float:
    return max(feature.wishes.least, feature.wishes.least_share * abs(usual))


@inlined
def _is_wanted(feature: Record, glance: Record) -> bool:
    if feature.wishes.side and glance.side != feature.wishes.side:
        return False
    usual = glance.outlook.usual
    return feature.fit.categorical or abs(glance.x - usual) >= least_change(feature, usual)


@routine
def _of_several(state: State, ratios: Floats) -> float:
    stream, verdict = state.stream[0], state.verdict[0]
    for f in range(state.joint.shape[1]):
        glance, miss = state.glances[f], math.nan
        if glance.heard and not state.features[f].fit.categorical:
            miss = (glance.x - glance.outlook.next) / glance.outlook.loudness
            miss = _DEVIATIONS * miss / _usual_miss(glance.sight) if miss else 0.0
            miss = clip(miss, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
        state.joint_row[joint.ROW, f] = miss
    verdict.far = joint.distance(state.joint, state.joint_row)
    jointly = together.of_joint(stream.together, verdict.far, len(ratios))[0]
    if jointly > 0:
        for f in range(state.joint.shape[1]):
            state.detail[f, JOINT] = jointly**2 * state.joint_row[joint.BLAME, f]
    return max(together.of_features(stream.together, ratios, len(ratios)), jointly)
