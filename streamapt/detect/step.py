"""One observation from start to end: score it, decide on alerts, learn it."""

import math

from streamapt.detect import calibration, change, density, learning, regime, scoring, season
from streamapt.detect.numeric import clip
from streamapt.detect.scoring import LARGEST
from streamapt.detect.state import (
    CHANGE,
    HIGH,
    LOW,
    POINT,
    TRAIL,
    State,
    density_at,
    density_index,
)
from streamapt.detect.views import LEVEL, VALUE
from streamapt.detect.workspace import Record, Shared, Workspace
from streamapt.model.compiler import inlined, kernel, routine
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

# An episode ends after this many observations without an improbable one.
EPISODE_GAP = 50
_CONTINUES = 0.02  # the p-value below which an improbable one prolongs it
# A mild alert must not hide a grave one: after a lull, a score this far above the episode's peak
# opens a new episode.
_LULL = 8
_ESCALATION = 1.5
# A feature has changed if its own evidence is this share of the threshold.
_IMPLICATED = 0.05
_SMOOTH = 0.7  # serial correlation
# An alert has a direction if a signed view carries this share of the leading feature's surprise.
_SIDED = 0.15


@kernel
def once(shared: Shared, state: State, row: Floats, time: float) -> int:
    """Process a row, and return the alerts it raised as bits."""
    space, stream, verdict = shared[0], state.stream[0], state.verdict[0]
    if not scoring.was_peeked(state, row, time):
        scoring.score(space, state, row, time)
    verdict.peeked = 0
    verdict.raised = POINT if _judge_point(state) else 0
    for f in range(len(state.features)):
        state.features[f].raised = 0
        if not math.isnan(state.seen[f, VALUE]):
            learning.learn_feature(space, state, f, clip(row[f], -LARGEST, LARGEST), time)
            verdict.raised |= state.features[f].raised
    if len(state.features) > 1:
        learning.learn_joint(space, state)
    if _judge_change(space, state, time):
        verdict.raised |= CHANGE
    stream.n_seen += 1
    return verdict.raised


@kernel
def run(
    shared: Shared,
    state: State,
    row: Floats,
    slots: Ints,
    table: Floats,
    times: Floats,
    start: int,
    out: Floats,
) -> int:
    """Process a table's rows from `start` until one raises an alert, and return the next row.

    Column `c` is the feature `slots[c]`, or none if that is negative; `row` is working space.
    Each row of `out` receives the score, the p-value and every column's expected range.
    """
    for k in range(start, len(table)):
        for c, f in enumerate(slots):
            if f >= 0:
                row[f] = table[k, c]
        raised = once(shared, state, row, times[k])
        out[k, 0], out[k, 1] = state.verdict[0].score, state.verdict[0].p_value
        for c, f in enumerate(slots):
            if f >= 0:
                out[k, 2 + 2 * c], out[k, 3 + 2 * c] = state.detail[f, LOW], state.detail[f, HIGH]
        if raised:
            return k + 1
    return len(table)


@kernel
def restore(shared: Shared, state: State) -> None:
    """Rebuild the trees of a state that was read from a snapshot."""
    for index in range(len(state.fits)):
        density.restore(shared[0], density_at(state, index))


@routine
def _judge_point(state: State) -> bool:
    """A point must be rare for this stream and improbable by its density, and open an episode."""
    stream, verdict = state.stream[0], state.verdict[0]
    verdict.p_value, verdict.side = 1.0, 0
    if verdict.score == 0:
        return False
    by_density = calibration.density_p_value(verdict.top_score)
    verdict.p_value = calibration.calibrate(
        stream.calibration, verdict.score, by_density, stream.alpha
    )
    if stream.episode_end > stream.n_seen and _still_away(state):
        stream.episode_end = max(stream.episode_end, stream.n_seen + EPISODE_GAP - _LULL)
    remaining = stream.episode_end - stream.n_seen
    limit = max(stream.alpha, _CONTINUES) if remaining > 0 else stream.alpha
    if by_density > stream.alpha or verdict.p_value > limit:
        return False
    verdict.side = _side(state)
    if stream.direction != 0 and verdict.side != stream.direction:
        return False
    escalates = remaining <= EPISODE_GAP - _LULL and verdict.score > stream.peak + _ESCALATION
    opens = verdict.p_value <= stream.alpha and (remaining <= 0 or escalates)
    stream.peak = verdict.score if opens else max(stream.peak, verdict.score)
    stream.episode_end = stream.n_seen + EPISODE_GAP
    return opens


@inlined
def _still_away(state: State) -> bool:
    """Whether a feature that has just changed is still out of its range, on the side it left by."""
    for f in range(len(state.features)):
        feature, fit = state.features[f], state.fits[density_index(f, VALUE)]
        if not regime.has_lasted(feature, fit):
            x, went_up = (
                state.seen[f, VALUE],
                feature.values[feature.changed_at % TRAIL] > fit.median,
            )
            if x > fit.high if went_up else x < fit.low:
                return True
    return False


@inlined
def _side(state: State) -> int:
    """Whether the leading feature was too high (1), too low (-1), or only erratic or flat (0)."""
    leader, most = 0, 0.0
    for f in range(len(state.features)):
        mass = 0.0
        for part in state.detail[f, :LOW]:
            mass += part
        if mass > most:
            leader, most = f, mass
    view = VALUE
    for other in range(VALUE, LEVEL + 1):
        view = other if state.detail[leader, other] > state.detail[leader, view] else view
    fit = state.fits[density_index(leader, view)]
    if fit.categorical or state.detail[leader, view] < _SIDED * most:
        return 0
    return 1 if state.seen[leader, view] > fit.median else -1


@routine
def _judge_change(space: Workspace, state: State, time: float) -> bool:
    """The features' mean evidence has the same bound as each one's, however they are related."""
    stream, total = state.stream[0], 0.0
    for feature in state.features:
        total += feature.evidence.total
    threshold = change.threshold(stream.run_length)
    stream.change_evidence = total / max(len(state.features), 1) / threshold
    if stream.change_evidence < 1:
        return False

    since, strongest = 0, 0.0
    for f in range(len(state.features)):
        feature, n = state.features[f], state.fits[density_index(f, VALUE)].n
        if feature.evidence.total >= _IMPLICATED * threshold:
            feature.strength = feature.evidence.total
            feature.age = change.age(space, feature.evidence)
            feature.earlier = n - feature.age - feature.evidence.ranks.start
            feature.changed_at = n - feature.age
            if _is_news(feature, time):
                feature.raised |= CHANGE
                if feature.strength > strongest:
                    since, strongest = feature.indices[feature.changed_at % TRAIL], feature.strength
            change.adopt(feature.evidence, feature.age)
    # A change that starts while the last one is settling is the same event.
    is_new = strongest > 0 and since >= stream.change_end
    stream.change_end = stream.n_seen + regime.SETTLING
    return is_new


@inlined
def _is_news(feature: Record, time: float) -> bool:
    """Not if the stream was only getting started, or drifting through its first daily cycle."""
    evidence = feature.evidence
    drifting = evidence.ranks.correlation > _SMOOTH and not change.leapt(evidence)
    unlearned = season.on_first_day(feature.context.seasons, time)
    return change.has_a_past(evidence, feature.age) and not (drifting and unlearned)
