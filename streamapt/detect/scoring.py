"""The score of one observation. Nothing here changes what the monitor has learned.

Surprises are combined by a soft maximum: between their mean, which ranks best when several
views agree, and their maximum, which lets one clear view speak alone.
"""

import math

from streamapt.detect import density, joint, views
from streamapt.detect.numeric import clip
from streamapt.detect.state import HIGH, JOINT_DENSITY, LOW, State, density_at, density_index
from streamapt.detect.views import FORECAST, JOINT, N_VIEWS, VALUE
from streamapt.detect.workspace import Record, Shared, Workspace
from streamapt.model.compiler import inlined, kernel, routine
from streamapt.model.likelihood import Floats

WARM_UP = 64  # values that a feature receives before it is scored
LARGEST = 1e300  # Values are clipped to this, so that sums of a few stay finite.
_SOFTNESS = 8.0  # in nats: surprises much closer than this are averaged
# Level and volatility stay high for a while after their cause has gone, so they count for less.
_WEIGHTS = (1.0, 1.0, 1.0, 0.7, 1.0, 0.7)
_TELLING = 0.8  # A forecast helps if its misses have less than this share of the spread.
_BEND = 3.0  # a surprise of 0, which is typical, scores 2.08
_JOINT_WEIGHT = 0.3  # against all the features together


@inlined
def _mass(surprise: float) -> float:
    return math.exp(surprise / _SOFTNESS)


@inlined
def _score_of(mass: float) -> float:
    """The soft maximum itself, bent so that it is never negative."""
    return _BEND * math.log1p(mass ** (_SOFTNESS / _BEND))


@kernel
def peek(shared: Shared, state: State, row: Floats, time: float) -> float:
    """Score a row, and keep the work in case the same row is learned next, as river does."""
    score(shared[0], state, row, time)
    verdict = state.verdict[0]
    verdict.peeked, verdict.peeked_time = 1, time
    for f in range(len(row)):
        state.peeked_row[f] = row[f]
    return verdict.score


@inlined
def _same(a: float, b: float) -> bool:
    return a == b or (math.isnan(a) and math.isnan(b))


@inlined
def was_peeked(state: State, row: Floats, time: float) -> bool:
    same = state.verdict[0].peeked and _same(time, state.verdict[0].peeked_time)
    for f in range(len(row)):
        same = same and _same(row[f], state.peeked_row[f])
    return bool(same)


@routine
def score(space: Workspace, state: State, row: Floats, time: float) -> None:
    """Score a row, in which NaN is a missing value, and fill `verdict`, `seen` and the rest."""
    total = top = heard = 0.0
    for f in range(len(state.features)):
        mass = _feature_mass(space, state, f, row[f], time)
        total, top, heard = total + mass, max(top, mass), heard + (mass > 0)
    verdict = state.verdict[0]
    verdict.far = _joint_distance(state)
    together = density_at(state, JOINT_DENSITY)
    if total > 0 and together.fit.fitted and not math.isnan(verdict.far):
        # Only being far is odd, not being unusually close to the mean.
        mass = _mass(density.surprise(space, together, max(verdict.far, together.fit.median)))
        weight = _JOINT_WEIGHT * heard
        for f in range(state.joint.shape[1]):
            state.detail[f, JOINT] = weight * mass * state.joint_row[joint.BLAME, f]
        total, top, heard = total + weight * mass, max(top, mass), heard + weight
    verdict.score = _score_of(total / heard) if heard else 0.0
    verdict.top_score = _score_of(top)


@routine
def _feature_mass(space: Workspace, state: State, f: int, x: float, time: float) -> float:
    feature, seen, detail = state.features[f], state.seen[f], state.detail[f]
    for view in range(N_VIEWS):
        seen[view], detail[view], state.surprises[f, view] = math.nan, 0.0, 0.0
    detail[JOINT], detail[LOW], detail[HIGH] = 0.0, math.nan, math.nan
    if not math.isfinite(x):
        return 0.0
    seen[VALUE] = clip(x, -LARGEST, LARGEST)
    fit = state.fits[density_index(f, VALUE)]
    if feature.context.seasons.n > 0:
        seen[VALUE] = views.without_habit(feature.context, fit, seen[VALUE], time)
        correlation = feature.evidence.ranks.correlation
        forecast = views.observe(feature.context, fit, correlation, seen[VALUE], time, seen)
        if fit.n >= WARM_UP:
            _expect(fit, state.fits[density_index(f, FORECAST)], forecast, detail)

    total = weights = 0.0
    for view in range(N_VIEWS):
        of_view = density_at(state, density_index(f, view))
        if fit.n >= WARM_UP and of_view.fit.fitted:
            weight = _weight(state, feature, view)
            state.surprises[f, view] = density.surprise(space, of_view, seen[view])
            detail[view] = weight * _mass(state.surprises[f, view])
            total, weights = total + detail[view], weights + weight
    if weights == 0:
        return 0.0
    for view in range(N_VIEWS):
        detail[view] /= weights
    return total / weights


@inlined
def _weight(state: State, feature: Record, view: int) -> float:
    """Context that predicts nothing is noise. A lone feature can afford it, but many cannot."""
    context = max(feature.context_weight, 1 / len(state.features) ** 2)
    return _WEIGHTS[view] * (1.0 if view == VALUE else context)


@inlined
def _expect(value: Record, misses: Record, forecast: float, detail: Floats) -> None:
    """The usual range of values, narrowed to the usual misses of a forecast that helps."""
    low, high = max(value.low, forecast + misses.low), min(value.high, forecast + misses.high)
    if not misses.fitted or low > high or misses.spread > _TELLING * value.spread:
        low, high = value.low, value.high
    detail[LOW], detail[HIGH] = low, high


@inlined
def _joint_distance(state: State) -> float:
    if len(state.features) < 2:
        return math.nan
    for f in range(state.joint.shape[1]):
        fit, x = state.fits[density_index(f, VALUE)], state.seen[f, VALUE]
        usable = fit.fitted and not fit.categorical and not math.isnan(x)
        state.joint_row[joint.ROW, f] = density.distance(fit, x) if usable else math.nan
    return joint.distance(state.joint, state.joint_row)
