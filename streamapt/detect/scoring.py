"""The score of one observation. Nothing here changes what the monitor has learned.

Alerts go by how large and how rare a value is. The score also has to rank the rows that raise
none, so it adds their predictive density and, for one feature, how large the last few were.
"""

import math

from streamapt.detect import judging
from streamapt.detect.follow import departure
from streamapt.detect.numeric import clip
from streamapt.detect.score import joint, severity, together, views
from streamapt.detect.state import JOINT, State
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_STRETCH = 3.2  # It makes the score about 2 for an ordinary row and 5 where alerts start.
_DENSITY = 0.3
# Among several features one or another is always fairly large, so only more than this counts.
_NOTABLE, _STEEPNESS = 1.1, 4.0
_DEVIATIONS = 2.58  # in a routine extreme of normal noise
_MOST_DEVIATIONS = 8.0  # One feature further out is not the joint view's business.


@inlined
def score(space: Workspace, state: State, row: Floats, time: float, clock: float) -> None:
    """Score a row, in which NaN is a missing value. `clock` is its local time."""
    verdict, ratios = state.verdict[0], space.values[1]
    verdict.n_scored, verdict.leader, verdict.far, verdict.score = 0, 0, math.nan, 0.0
    largest = densities = verdict.joint_severity = 0.0
    for f in range(len(state.features)):
        judging.judge(space, state, f, row[f], time, clock)
        if state.readings[f].scored:
            reading = state.readings[f]
            ratios[verdict.n_scored] = reading.ratio
            densities += reading.sudden.sizes[views.VALUE]
            verdict.n_scored += 1
            if reading.ratio > largest:
                verdict.leader, largest = f, reading.ratio
    if verdict.n_scored == 0:
        return
    if verdict.n_scored == 1:
        oddness = largest + state.readings[verdict.leader].sudden.lately + _DENSITY * densities
    else:
        large = _of_several(state, ratios[: verdict.n_scored])
        oddness = densities / verdict.n_scored + _STEEPNESS * max(large - _NOTABLE, 0.0)
    verdict.score = _STRETCH * math.log1p(oddness)


@routine
def _of_several(state: State, ratios: Floats) -> float:
    stream, verdict = state.stream[0], state.verdict[0]
    for f in range(state.joint.shape[1]):
        reading, miss = state.readings[f], math.nan
        if reading.scored and not state.features[f].fit.categorical:
            miss = reading.x - reading.prediction.next
            usual = views.usual_miss(reading.sudden, reading.prediction)
            miss = _DEVIATIONS * miss / usual if miss else 0.0
            miss = clip(miss, -_MOST_DEVIATIONS, _MOST_DEVIATIONS)
            its = state.features[f].departure  # One that is away by itself is known to be.
            miss = 0.0 if departure.is_away(its, reading) and not its.jointly else miss
        state.joint_row[joint.ROW, f] = miss
    verdict.far = joint.distance(state.joint, state.joint_row)
    jointly = together.of_joint(stream.together, verdict.far, len(ratios))[0]
    verdict.joint_severity = severity.bounded(jointly)
    if jointly > 0:
        for f in range(state.joint.shape[1]):
            state.detail[f, JOINT] = jointly**2 * state.joint_row[joint.BLAME, f]
    return max(together.of_features(stream.together, ratios, len(ratios)), jointly)
