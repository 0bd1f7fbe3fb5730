"""Telling the state machine of episodes what was made of each feature's value."""

import math

from streamapt.detect import episodes, judging
from streamapt.detect.calendar import ORDINARY
from streamapt.detect.decide import finding as findings
from streamapt.detect.episodes import BACK, CALM, FIRING, MUTED, PENDING
from streamapt.detect.expect import sampling
from streamapt.detect.follow import excursion, normal, recurrence
from streamapt.detect.score import together
from streamapt.detect.state import State
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine

_SPREADING = 12  # observations, in a crowd of features


@inlined
def judge(space: Workspace, state: State, time: float) -> int:
    """Move each feature on by one observation, and return the bits of what that raises."""
    if not _depart(state, time):
        return 0
    return _advance(space, state, time)


@inlined
def _depart(state: State, time: float) -> bool:
    """Begin the departures, and say whether any feature is now other than calm."""
    verdict, any_departed = state.verdict[0], False
    for f in range(len(state.features)):
        departure, reading = state.features[f].departure, state.readings[f]
        phase, departure.finding.is_alarming = departure.phase, False
        departure.has_fired, departure.outcome = False, 0
        is_free = phase == CALM or (phase == MUTED and reading.standing.where != BACK)
        reading.is_candidate = is_free and reading.wanted
        is_unwanted = is_free and not reading.wanted
        if is_unwanted and findings.is_alarming(state, findings.of_one(reading, f)):
            _begin(state, f, time)
        any_departed |= departure.phase != CALM
    found = findings.among_candidates(state)
    if not findings.is_alarming(state, found):
        return any_departed
    verdict.p_value = min(verdict.p_value, found.chance)
    for f in range(len(state.features)):
        if findings.involves(state, found.lead, f):
            _begin(state, f, time)
    return True


@inlined
def _begin(state: State, f: int, time: float) -> None:
    feature, reading = state.features[f], state.readings[f]
    feature.departure.finding.is_alarming = True
    if episodes.can_begin(feature.departure, reading.standing.side):
        feature.departure.finding.now = reading.now if feature.cadence.interval > 0 else math.nan
        excursion.begin(feature, reading, state.stream[0].n_seen, time)
        if reading.ratio > reading.sudden.ratio:  # The forecast had followed it.
            judging.expect(feature, reading, state.detail[f], False)


@routine
def _advance(space: Workspace, state: State, time: float) -> int:
    stream, verdict = state.stream[0], state.verdict[0]
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        departure, standing = feature.departure, reading.standing
        if departure.phase == CALM:
            continue
        finding = departure.finding
        has_moved = standing.side != 0 and reading.x != feature.excursion.value
        is_unwanted = departure.phase == FIRING and has_moved and not reading.wanted
        finding.is_scored, finding.is_wanted = reading.scored, reading.wanted
        finding.where = BACK if is_unwanted else standing.where
        finding.side, finding.size, finding.severity = reading.side, standing.size, reading.severity
        finding.now = reading.now if feature.cadence.interval > 0 else math.nan
        finding.interval = sampling.interval(feature.cadence)
        if reading.wanted and departure.phase <= PENDING:
            size = departure.side * standing.size
            finding.is_excused = recurrence.is_expected(
                feature.recurrence, feature.cadence, departure, size
            ) or normal.is_toward_former(space, feature, reading)
    spreading = _SPREADING * together.crowding(verdict.headcount)
    is_ordinary = verdict.occasion == ORDINARY  # A holiday is no new normal.
    return episodes.advance(
        stream.episode, state.features, verdict.limits, stream.n_seen, time, spreading, is_ordinary
    )
