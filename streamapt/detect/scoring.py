"""The score of one observation. Nothing here changes what the monitor has learned.

Alerts go by how large and how rare a value is. The score also has to rank the rows that raise
none, so it adds their predictive density and, for one feature, how large the last few were.
"""

import math

from streamapt.detect import judging
from streamapt.detect.score import together, views
from streamapt.detect.state import State
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_STRETCH = 3.2  # It makes the score about 2 for an ordinary row and 5 where alerts start.
_DENSITY = 0.3
# Among several features one or another is always fairly large, so only more than this counts.
_NOTABLE, _STEEPNESS = 1.1, 4.0


@inlined
def score(space: Workspace, state: State, row: Floats, time: float, clock: float) -> None:
    """Score a row, in which NaN is a missing value. `clock` is its local time."""
    verdict = state.verdict[0]
    verdict.n_scored, verdict.leader, verdict.score, verdict.headcount = 0, 0, 0.0, 0.0
    largest = densities = 0.0
    for f in range(len(state.features)):
        judging.judge(space, state, f, row[f], time, clock)
        if state.readings[f].scored:
            reading = state.readings[f]
            densities += reading.sudden.sizes[views.VALUE]
            verdict.n_scored += 1
            if reading.ratio > largest:
                verdict.leader, largest = f, reading.ratio
    if verdict.n_scored == 0:
        return
    if verdict.n_scored == 1:
        oddness = largest + state.readings[verdict.leader].sudden.lately + _DENSITY * densities
    else:
        large = _of_several(state)
        oddness = densities / verdict.n_scored + _STEEPNESS * max(large - _NOTABLE, 0.0)
    verdict.score = _STRETCH * math.log1p(oddness)


@routine
def _of_several(state: State) -> float:
    """How large the features are together. Weighing them may change which one leads."""
    verdict, largest, ratio, impact = state.verdict[0], 0.0, 0.0, 0.0
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        if not reading.scored:
            continue
        if reading.ratio > 1:
            together.weigh(feature, reading, verdict.n_scored)
        verdict.headcount += together.headcount(feature)
        ratio, impact = together.joined(ratio, reading.ratio), impact + reading.impact
        if reading.ratio > largest:
            verdict.leader, largest = f, reading.ratio
    return together.size(ratio, impact, verdict.headcount)
