"""The score of one observation. Nothing here changes what the monitor has learned.

Surprises are combined by a soft maximum: between their mean, which ranks best when several
views agree, and their maximum, which lets one clear view speak alone.
"""

import math

from streamapt.detect import density, joint, views
from streamapt.detect.state import HIGH, JOINT_DENSITY, LOW, State, density_at, density_index
from streamapt.detect.views import FORECAST, JOINT, N_VIEWS, VALUE
from streamapt.detect.workspace import Record, Workspace
from streamapt.model.compiler import inlined, kernel, routine
from streamapt.model.likelihood import Floats

WARM_UP = 48  # values that a view receives before it is heard
LARGEST = 1e300  # Values are clipped to this, so that sums of a few stay finite.
_SOFTNESS = 3.0
_JOINT_WEIGHT = 0.3  # against all the features together
_WEIGHTS = (1.0, 1.0, 1.0, 1.0, 1.0, 1.0)


@inlined
def _mass(surprise: float) -> float:
    return math.exp(surprise / _SOFTNESS)


@inlined
def _score_of(mass: float) -> float:
    return _SOFTNESS * math.log1p(mass)


@kernel
def score(space: Workspace, state: State, row: Floats, time: float) -> float:
    """Score a row, in which NaN is a missing value, and fill `verdict`, `seen` and `detail`."""
    total = top = heard = 0.0
    for f in range(len(state.features)):
        mass = _feature_mass(space, state, f, row[f], time)
        total, top, heard = total + mass, max(top, mass), heard + (mass > 0)
    verdict = state.verdict[0]
    verdict.far = _joint_distance(state)
    together = density_at(state, JOINT_DENSITY)
    if together.fit.n >= WARM_UP and not math.isnan(verdict.far):
        # Only being far is odd, not being unusually close to the mean.
        mass = _mass(density.surprise(space, together, max(verdict.far, together.fit.median)))
        weight = _JOINT_WEIGHT * heard
        for f in range(state.joint.shape[1]):
            state.detail[f, JOINT] = weight * mass * state.joint[joint.BLAME, f]
        total, top, heard = total + weight * mass, max(top, mass), heard + weight
    verdict.score = _score_of(total / heard) if heard else 0.0
    verdict.top_score = _score_of(top)
    return verdict.score


@routine
def _feature_mass(space: Workspace, state: State, f: int, x: float, time: float) -> float:
    feature, seen, detail = state.features[f], state.seen[f], state.detail[f]
    for view in range(N_VIEWS):
        seen[view], detail[view] = math.nan, 0.0
    detail[JOINT], detail[LOW], detail[HIGH] = 0.0, math.nan, math.nan
    if not math.isfinite(x):
        return 0.0
    seen[VALUE] = min(max(x, -LARGEST), LARGEST)
    fit = state.fits[density_index(f, VALUE)]
    if feature.context.seasons.n > 0:
        correlation = feature.evidence.ranks.correlation
        forecast = views.observe(feature.context, fit, correlation, seen[VALUE], time, seen)
        if fit.n >= WARM_UP:
            _expect(fit, state.fits[density_index(f, FORECAST)], forecast, detail)

    total = weights = 0.0
    for view in range(N_VIEWS):
        of_view = density_at(state, density_index(f, view))
        if of_view.fit.n >= WARM_UP:
            weight = _WEIGHTS[view] * (1.0 if view == VALUE else feature.context_weight)
            detail[view] = weight * _mass(density.surprise(space, of_view, seen[view]))
            total, weights = total + detail[view], weights + weight
    if weights == 0:
        return 0.0
    for view in range(N_VIEWS):
        detail[view] /= weights
    return total / weights


@inlined
def _expect(value: Record, misses: Record, forecast: float, detail: Floats) -> None:
    """The usual range of values, narrowed to the usual misses of the forecast if they overlap."""
    low, high = max(value.low, forecast + misses.low), min(value.high, forecast + misses.high)
    if misses.n < WARM_UP or low > high:
        low, high = value.low, value.high
    detail[LOW], detail[HIGH] = low, high


@inlined
def _joint_distance(state: State) -> float:
    if len(state.features) < 2:
        return math.nan
    for f in range(state.joint.shape[1]):
        fit, x = state.fits[density_index(f, VALUE)], state.seen[f, VALUE]
        usable = fit.fitted and not fit.categorical and not math.isnan(x)
        state.joint[joint.ROW, f] = density.distance(fit, x) if usable else math.nan
    return joint.distance(state.joint)
