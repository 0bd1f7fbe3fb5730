"""The way of one observation, from its values to a page.

    expectation.py   says what each feature's value should be,
    evidence.py      how large and how rare it is beside that,
    combination.py   what all features say together, and
    episodes.py      whether that pages, or ends an episode.

Only then does `learning.py` learn it.
"""

import math
from collections.abc import Callable
from functools import cache, partial

import numpy as np

from streamapt.detect import changes, combination, episodes, evidence, expectation, learning, normal
from streamapt.detect.calendar import HOLIDAY, MAINTENANCE, ORDINARY
from streamapt.detect.episodes import BACK, CALM, FIRING, OUT, Finding
from streamapt.detect.expect import counters, sampling, slots
from streamapt.detect.gauges import budget, density, ladder
from streamapt.detect.numeric import LARGEST, clip
from streamapt.detect.state import HIGH, LOW, Feature, Reading, State, density_of, empty_state
from streamapt.detect.workspace import Shared, Workspace, workspace
from streamapt.durations import HOUR
from streamapt.jit import entry_point, inlined, kernel, routine
from streamapt.model.likelihood import Floats

TIME, OFFSET, OCCASION, VALUES = range(4)  # the rows' columns; the offset makes a time local
SCORE, P_VALUE, RANGES = range(3)  # and of what comes out, with a low and a high for each feature
_SPREADING = 12  # rows within which a feature in a crowd joins the episode with no further page
_RETURNED = 3 * HOUR  # at the former normal, which is longer than a restart takes to wear off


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
            clock = time + rows[k, OFFSET] + state.stream[0].phase
            for f in range(len(row)):
                _weigh(space, state, f, row[f], time, clock)
            combination.score(state)
        verdict.peeked, verdict.peeked_time, verdict.raised = not learns, time, 0
        if learns:
            _decide(state, time)
            learning.learn(space, state, row, time)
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
def _weigh(space: Workspace, state: State, f: int, x: float, time: float, clock: float) -> None:
    """Fill a feature's reading and detail. `clock` is the local time."""
    feature, reading, detail = state.features[f], state.readings[f], state.detail[f]
    values, occasion, expected = density_of(state, f), state.verdict[0].occasion, reading.expected
    _receive(feature, reading, x, time, clock)
    reading.x = math.nan if occasion == MAINTENANCE else reading.x
    for column in range(len(detail)):
        detail[column] = 0.0 if column < LOW else math.nan
    if math.isnan(reading.x) or not feature.fit.fitted:
        return
    reading.surprise = density.surprise(space, values, reading.x)
    if feature.fit.categorical:
        evidence.weigh_label(feature, reading, detail)
    else:
        expectation.expect(space, feature, reading, occasion == HOLIDAY)
        evidence.weigh_number(space, feature, values, reading, detail)
    reading.is_scored = not budget.is_warming_up(feature.cadence, feature.fit.n)
    if not reading.is_scored:
        for column in range(LOW):
            detail[column] = 0.0
    elif not feature.fit.categorical:
        # What has not been negative is not expected to be.
        least = 0.0 if feature.fit.low >= 0 and (expected.high > 0 or reading.x >= 0) else -math.inf
        detail[LOW], detail[HIGH] = max(expected.low, least), max(expected.high, least)


@inlined
def _receive(feature: Feature, reading: Reading, x: float, time: float, clock: float) -> None:
    reading.given = x
    x = counters.rate(feature.counter, x, time) if feature.counter.counts else x
    reading.x = clip(x, -LARGEST, LARGEST) if not math.isnan(x) else x
    reading.is_scored, reading.raised, reading.impact, reading.where = False, 0, 0.0, BACK
    has_clock = not math.isnan(time) and (feature.cadence.interval > 0 or not feature.fit.fitted)
    reading.now = time if has_clock else feature.now + sampling.interval(feature.cadence)
    reading.clock = clock if has_clock else reading.now
    reading.slot = slots.slot_at(reading.clock)


@inlined
def _decide(state: State, time: float) -> None:
    stream, verdict, any_departed = state.stream[0], state.verdict[0], False
    verdict.p_value = 1.0
    if verdict.occasion == MAINTENANCE:
        return
    combination.find_alarming(state)
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        if reading.is_alarming or feature.departure.phase != CALM:
            _report(state, f, time)
            any_departed = True
    if any_departed:
        spreading = _SPREADING * combination.crowding(verdict.headcount)
        verdict.raised = episodes.advance(
            stream.episode, state.features, verdict.limits, stream.n_seen, time, spreading
        )


@routine
def _report(state: State, f: int, time: float) -> None:
    """Tell the state machine what was made of a feature's value."""
    feature, reading, verdict = state.features[f], state.readings[f], state.verdict[0]
    departure, finding = feature.departure, feature.departure.finding
    finding.now = reading.now if feature.cadence.interval > 0 else math.nan
    finding.interval, finding.is_scored = sampling.interval(feature.cadence), reading.is_scored
    finding.is_alarming = reading.is_alarming
    if reading.is_alarming and episodes.can_begin(departure, reading.side):
        _begin(feature, reading, state.stream[0].n_seen, time)
    if reading.is_scored:
        _find(feature, reading, finding)
    finding.accept_after = verdict.limits.accept_after
    if verdict.occasion == HOLIDAY:  # That is no new normal.
        finding.accept_after = math.inf
    elif reading.is_scored and normal.is_at_former(reading):
        finding.accept_after = min(finding.accept_after, _RETURNED)


@inlined
def _find(feature: Feature, reading: Reading, finding: Finding) -> None:
    """A fault is also over once it has moved to where it is not wanted."""
    has_moved = reading.x != feature.anchor.value and reading.where == OUT
    is_over = feature.departure.phase == FIRING and has_moved and not reading.is_wanted
    finding.where, finding.is_wanted = BACK if is_over else reading.where, reading.is_wanted
    finding.side, finding.severity, finding.size = reading.side, reading.severity, reading.distance
    if not feature.fit.categorical:
        level = reading.expected.centre if reading.side < 0 else 0.0
        finding.size = ladder.size_of(-reading.distance, level) / reading.expected.unit


@inlined
def _begin(feature: Feature, reading: Reading, index: int, time: float) -> None:
    """What the ladder finds began with the run of values that were beyond its tolerance."""
    anchor, x, n = feature.anchor, reading.x, feature.fit.n
    is_lasting = reading.ratio == reading.lasting.ratio
    anchor.is_sudden = not (is_lasting or reading.expected.doubt)
    back = clip(reading.lasting.run - 1, 0, min(n, len(feature.times))) * is_lasting
    if back:
        at = (n - back) % len(feature.times)
        index, time = feature.indices[at], feature.times[at]
    age = back * sampling.interval(feature.cadence)
    episodes.begin(feature.departure, reading.side, index, time, age)
    anchor.earlier[0], anchor.earlier[1] = anchor.slot, anchor.earlier[0]
    anchor.slot, reading.where = slots.slot_at(reading.clock - age), OUT
    anchor.gap_low = (reading.gap_low + x) / 2 if reading.in_gap else math.inf
    anchor.gap_high = (reading.gap_high + x) / 2


@kernel
def accept(shared: Shared, state: State, offset: float) -> None:
    """Take each feature's latest value for its new normal, if it was not expected."""
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        departure, anchor, expected = feature.departure, feature.anchor, reading.expected
        if feature.fit.categorical or not feature.fit.fitted:
            continue
        _receive(feature, reading, math.nan, feature.now, feature.now + offset)
        reading.x, reading.is_scored = density.latest(density_of(state, f)), True
        expectation.expect(shared[0], feature, reading, False)
        reading.way_back = normal.way_back(shared[0], feature, reading)
        if departure.phase != CALM:
            departure.outcome = episodes.RECOVERED if departure.was_back else episodes.ACCEPTED
        elif not expected.low <= reading.x <= expected.high:
            departure.outcome, departure.rows, departure.n_back = episodes.ACCEPTED, 1, 0
            anchor.slot, anchor.level, anchor.expected = reading.slot, reading.x, expected.centre
        if departure.outcome:
            learning.conclude(shared[0], feature, reading, state.rings[f])
            changes.dismiss(feature)
    state.verdict[0].peeked = False


@kernel
def restore(shared: Shared, state: State) -> None:
    """Rebuild the trees of a state that was read from a snapshot."""
    for f in range(len(state.features)):
        density.restore(shared[0], density_of(state, f))
