"""When a stream pages, and when its episode ends. Each feature is in one of four phases:

    CALM     -- large and rare -----------------------> MUTED
    MUTED    -- and wanted ---------------------------> PENDING
    PENDING  -- for min_duration, at min_severity ----> FIRING, with an alert
    FIRING   -- suddenly much graver -----------------> FIRING, with an alert
    any      -- back for a while, or accepted --------> CALM

One value may take the first three steps at once. An episode is open while any feature is firing.
As a fault spreads among many, those that follow soon after the last join it with no further alert.
"""

from streamapt.detect import judging
from streamapt.detect.decide import finding
from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.follow import departure, normal, recurrence
from streamapt.detect.follow.departure import BACK, CALM, FIRING, MUTED, OUT, PENDING, Departure
from streamapt.detect.follow.normal import ACCEPTED, RECOVERED
from streamapt.detect.numeric import toward
from streamapt.detect.score import together
from streamapt.detect.state import (
    ENDED,
    ORDINARY,
    POINT,
    Feature,
    OpenEpisode,
    Reading,
    State,
    Stream,
)
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine

_MUCH_GRAVER = 3.0
_ONSET, _GRAVER_AT_ONSET = 4, 25.0  # Most incidents grow for this many observations.
_SPREADING = 12  # observations, in a crowd of features
_CREEPING = 16.0  # What grows over this many observations is still the fault that was told of.


@inlined
def judge(space: Workspace, state: State, time: float) -> int:
    """Move each feature on by one observation, and return the bits of what that raises."""
    if not _depart(state, time):
        return 0
    return _fire(space, state) | _end(state)


@inlined
def _depart(state: State, time: float) -> bool:
    """To MUTED and to PENDING. Say whether any feature is now other than calm."""
    verdict, any_departed = state.verdict[0], False
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        phase = feature.departure.phase
        is_free = phase == CALM or (phase == MUTED and reading.standing.where != BACK)
        reading.is_candidate = is_free and reading.wanted
        is_unwanted = is_free and not reading.wanted
        if is_unwanted and finding.is_alarming(state, finding.of_one(reading, f)):
            _begin(state, f, time)
        any_departed |= feature.departure.phase != CALM
    found = finding.among_candidates(state)
    if not finding.is_alarming(state, found):
        return any_departed
    verdict.p_value = min(verdict.p_value, found.chance)
    for f in range(len(state.features)):
        if finding.involves(state, found.lead, f):
            _begin(state, f, time)
            state.features[f].departure.phase = PENDING
    return True


@inlined
def _begin(state: State, f: int, time: float) -> None:
    """A muted departure goes on, unless the value has crossed to the other side."""
    feature, reading = state.features[f], state.readings[f]
    if feature.departure.phase == CALM or reading.standing.side != feature.departure.side:
        departure.begin(feature, reading, state.stream[0].n_seen, time)
        if reading.ratio > reading.sudden.ratio:  # The forecast had followed it.
            judging.expect(feature, reading, state.detail[f], False)


@routine
def _fire(space: Workspace, state: State) -> int:
    """To FIRING. One feature that is due takes along those that departed with it."""
    stream, since, is_news = state.stream[0], -1, False
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        its = feature.departure
        if its.phase == CALM:
            continue
        departure.follow(its, feature.cadence, reading, _is_back(its, reading))
        if reading.wanted and not its.was_back and _is_due(space, stream, feature, reading):
            is_news |= its.phase == FIRING or not _is_spreading(state, its, reading)
            _tell(state, f)
            since = its.since
    for f in range(len(state.features)):
        its, reading = state.features[f].departure, state.readings[f]
        if its.phase == PENDING and its.since == since and not its.was_back:
            _tell(state, f)
        if its.phase == FIRING and not its.was_back and reading.wanted:
            _note_peak(stream.episode, reading, f)
    return POINT if is_news else 0


@inlined
def _is_spreading(state: State, its: Departure, reading: Reading) -> bool:
    """What the ladder finds is dated back, so it may have begun long before it fires."""
    episode, crowding = state.stream[0].episode, together.crowding(state.verdict[0].headcount)
    is_soon = episode.is_open and its.since - episode.grew_at < _SPREADING * crowding
    return bool(is_soon and crowding > 0) and reading.severity <= _MUCH_GRAVER * episode.peak


@inlined
def _is_back(its: Departure, reading: Reading) -> bool:
    """A fault is also over once it has moved to where it is not wanted."""
    has_moved = reading.standing.side != 0 and reading.x != its.value
    is_unwanted = its.phase == FIRING and has_moved and not reading.wanted
    return reading.standing.where == BACK or is_unwanted


@inlined
def _is_due(space: Workspace, stream: Stream, feature: Feature, reading: Reading) -> bool:
    its, size = feature.departure, reading.standing.size
    if its.phase == FIRING:
        return _is_graver(its, feature.cadence, size) and reading.standing.where == OUT
    return (
        its.phase == PENDING
        and its.lasted >= stream.min_duration
        and reading.severity >= stream.min_severity
        and not recurrence.is_expected(feature.recurrence, feature.cadence, its, its.side * size)
        and not normal.is_toward_former(space, feature, reading)
    )


@inlined
def _is_graver(its: Departure, cadence: Cadence, size: float) -> bool:
    known, is_setting_in = its.known, its.rows <= _ONSET
    memory = 1.0 if is_setting_in else sampling.patience(cadence, _CREEPING)
    its.known = toward(known, max(size, known), memory)
    return size > known * (_GRAVER_AT_ONSET if is_setting_in else _MUCH_GRAVER)


@inlined
def _tell(state: State, f: int) -> None:
    episode, its = state.stream[0].episode, state.features[f].departure
    if not episode.is_open:
        episode.is_open, episode.since, episode.since_time = True, its.since, its.since_time
        episode.peak, episode.outcome = 0.0, 0
        for feature in state.features:
            feature.in_episode = False
    its.phase, its.known, state.features[f].in_episode = FIRING, max(its.known, its.peak), True
    state.readings[f].raised |= POINT
    episode.grew_at = state.stream[0].n_seen


@inlined
def _note_peak(episode: OpenEpisode, reading: Reading, f: int) -> None:
    if reading.severity > episode.peak:
        episode.peak, episode.lead, episode.side = reading.severity, f, reading.side


@routine
def _end(state: State) -> int:
    """To CALM, which `normal.resume` completes once the value has been learned."""
    stream, any_firing = state.stream[0], False
    is_ordinary = state.verdict[0].occasion == ORDINARY  # A holiday is no new normal.
    for f in range(len(state.features)):
        its, reading = state.features[f].departure, state.readings[f]
        if its.phase != CALM and departure.has_recovered(its, state.features[f].cadence):
            reading.outcome = RECOVERED
        elif its.phase != CALM and is_ordinary and departure.is_overdue(its, stream.accept_after):
            reading.outcome = ACCEPTED
        if its.phase == FIRING:
            stream.episode.outcome = max(stream.episode.outcome, reading.outcome)
            any_firing |= not reading.outcome
    has_ended, stream.episode.is_open = stream.episode.is_open and not any_firing, any_firing
    return ENDED if has_ended else 0
