"""One observation from start to end: score it, decide on alerts, learn it."""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from streamapt.detect import learning, scoring
from streamapt.detect.calendar import HOLIDAY, MAINTENANCE, ORDINARY
from streamapt.detect.decide import changes, reporting
from streamapt.detect.expect import counters
from streamapt.detect.follow import excursion, normal
from streamapt.detect.score import budget, density, together, views
from streamapt.detect.state import (
    CHANGE,
    HIGH,
    LOW,
    SHAPE_ALERT,
    State,
    density_of,
    empty_state,
)
from streamapt.detect.workspace import Shared, Workspace, workspace
from streamapt.jit import entry_point, inlined, kernel
from streamapt.model.likelihood import Floats

TIME, OFFSET, OCCASION, VALUES = range(4)  # the rows' columns; the offset makes a time local
SCORE, P_VALUE, RANGES = range(3)  # and of what comes out, with a low and a high for each feature


def blank_rows(n_rows: int, n_features: int) -> tuple[Floats, Floats]:
    """Rows with no times and no values, and room for what `run` makes of them."""
    rows = np.full((n_rows, VALUES + n_features), np.nan)
    rows[:, OFFSET], rows[:, OCCASION] = 0.0, ORDINARY
    return rows, np.empty((n_rows, RANGES + 2 * n_features))


@kernel
def run(shared: Shared, state: State, rows: Floats, out: Floats, start: int, learns: bool) -> int:
    """Process the rows from `start` until one raises an alert, and return the next row.

    A row that is only scored leaves its work behind, in case it is learned next, as river does.
    All of this is one kernel, because each takes as long again to optimise.
    """
    space, verdict = shared[0], state.verdict[0]
    for k in range(start, len(rows)):
        row, time = rows[k, VALUES:], rows[k, TIME]
        if not _was_peeked(state, row, time):
            verdict.occasion = rows[k, OCCASION]
            scoring.score(space, state, row, time, time + rows[k, OFFSET] + state.stream[0].phase)
        verdict.peeked, verdict.peeked_time, verdict.raised = not learns, time, 0
        if learns:
            _decide_and_learn(space, state, row, time)
        out[k, SCORE], out[k, P_VALUE] = verdict.score, verdict.p_value
        for f in range(len(row)):
            out[k, RANGES + 2 * f] = state.detail[f, LOW]
            out[k, RANGES + 2 * f + 1] = state.detail[f, HIGH]
        if verdict.raised:
            return k + 1
    return len(rows)


@cache
def runner() -> Callable[[State, Floats, Floats, int, bool], int]:
    """`run` on the shared workspace, which is no part of any one monitor's memory."""
    example = empty_state(1, 0), *blank_rows(1, 1), 0, True
    return partial(entry_point(run, workspace(), *example), workspace())


@inlined
def _same(a: float, b: float) -> bool:
    return a == b or (math.isnan(a) and math.isnan(b))


@inlined
def _was_peeked(state: State, row: Floats, time: float) -> bool:
    same = state.verdict[0].peeked and _same(time, state.verdict[0].peeked_time)
    for f in range(len(row)):
        same = same and _same(row[f], state.readings[f].given)
    return bool(same)


@inlined
def _decide_and_learn(space: Workspace, state: State, row: Floats, time: float) -> None:
    stream, verdict = state.stream[0], state.verdict[0]
    verdict.p_value = 1.0
    if verdict.n_scored:
        leader, reading = state.features[verdict.leader], state.readings[verdict.leader]
        learns = excursion.lesson(leader.departure, reading) == views.ALL
        learns &= verdict.occasion != HOLIDAY
        verdict.p_value = budget.rank(stream.scores, leader.cadence, verdict.score, learns)
        if learns and verdict.n_scored > 1:
            together.learn(space, stream.together, leader.cadence, reading.ratio)
    if verdict.occasion != MAINTENANCE:
        verdict.raised = reporting.judge(space, state, time)
    for f in range(len(state.features)):
        if state.features[f].counter.counts and not math.isnan(row[f]):
            counters.learn(state.features[f].counter, row[f], time)
        if not math.isnan(state.readings[f].x):
            learning.learn_feature(space, state, f, time)
            verdict.raised |= state.readings[f].raised & (CHANGE | SHAPE_ALERT)
        if state.features[f].departure.outcome:
            normal.resume(space, state.features[f], state.readings[f], state.rings[f])
            state.features[f].departure.outcome = 0
    if verdict.raised & CHANGE and not changes.judge(state):
        verdict.raised &= ~CHANGE
    changes.prolong(stream)
    stream.n_seen += 1
    stream.time = stream.time if math.isnan(time) else time


@kernel
def restore(shared: Shared, state: State) -> None:
    """Rebuild the trees of a state that was read from a snapshot."""
    for f in range(len(state.features)):
        density.restore(shared[0], density_of(state, f))
