"""When a detector pages, and when its episode ends. Every kind of detector shares this.

A detector watches one or more series. It says what it makes of each new value in a `Finding`,
and `advance` moves that series' departure from normal through four phases:

    CALM     -- large and rare -----------------------> MUTED
    MUTED    -- and in a wanted direction and size ---> PENDING
    PENDING  -- for min_duration, at min_severity ----> FIRING, with a page
    FIRING   -- suddenly much graver -----------------> FIRING, with a page
    any      -- back for a while, or accepted --------> CALM

One value may take the first three steps at once. An episode is open while any series is firing.
"""

import math
from collections.abc import Sequence
from typing import Any, Protocol

from streamapt.detect.numeric import clip, toward
from streamapt.detect.record import Record, Records
from streamapt.detect.results import DIRECTIONS, Episode, Outcome, or_none
from streamapt.durations import MINUTE
from streamapt.jit import inlined, routine

CALM, MUTED, PENDING, FIRING = range(4)
# A value is back in its expected range, or short of it by no more than noise, or plainly out.
BACK, SHORT, OUT = range(3)
RECOVERED, ACCEPTED = 1, 2
PAGED, ENDED = 1, 2  # the bits of what an observation raises

# A departure is over once values have been back for this long, but within these numbers of them.
_RECOVERY, _FEWEST_BACK, _MOST_BACK = 50 * MINUTE, 3.0, 10.0
LEAST_ROWS = 12  # before a departure is accepted
_MOST_INTERVALS = 10.0  # that one row adds to a departure's age, so that a wild time ends nothing
_MUCH_GRAVER = 3.0
_ONSET, _GRAVER_AT_ONSET = 4, 25.0  # Most incidents grow for this many rows.
_CREEPING = 16.0  # What grows over this many rows is still the fault that was told of.


class Limits(Record):
    """The options that kernels need."""

    alpha: float
    run_length: float
    accept_after: float
    min_duration: float
    min_severity: float


class Finding(Record):
    """What a detector makes of one series' latest value."""

    is_scored: bool  # If not, the value is missing and only time goes by.
    is_alarming: bool  # large and rare
    is_wanted: bool  # by `direction` and `min_change`
    where: int
    side: int  # too high (1), too low (-1), or neither
    size: float  # of its distance from what was expected, in any unit that stays the same
    severity: float
    now: float  # its time, or NaN without a working clock
    interval: float  # the usual seconds between values
    accept_after: float  # the age at which a departure would now be accepted


class Departure(Record):
    """One series away from normal."""

    finding: Finding
    phase: int
    side: int
    since: int  # the observation at which it began
    since_time: float  # that one's time, if it had any
    start: float  # its time by the series' own clock
    age: float  # in seconds
    lasted: float  # the seconds between values that were not back
    rows: int
    n_back: int  # values back, less those that fell short
    was_back: bool
    peak: float  # the largest size
    known: float  # the size that pages have told of
    graver_at: float  # its age when it last paged as graver, which is a fault of its own
    in_episode: bool  # whether it has fired in the latest episode
    has_fired: bool  # at the latest observation
    outcome: int  # how it ended at the latest observation, if it did


class Series(Protocol):
    departure: Departure


class LatestEpisode(Record):
    is_open: bool
    since: int
    since_time: float
    last: int  # the last observation that was away
    last_time: float
    outcome: int
    grew_at: int  # the last observation at which a series fired
    peak: float  # the highest severity
    lead: int  # the series that had it, and its side
    side: int


@inlined
def can_begin(departure: Departure, side: int) -> bool:
    """A muted departure goes on, unless the value has crossed to the other side."""
    return departure.phase == CALM or (departure.phase == MUTED and side != departure.side)


@routine
def begin(departure: Departure, side: int, since: int, since_time: float, age: float) -> None:
    """Start a departure, muted, at an alarming value. It may have begun `age` seconds before."""
    departure.phase, departure.side = MUTED, side
    departure.since, departure.since_time = since, since_time
    departure.start, departure.age, departure.lasted = departure.finding.now - age, age, age
    departure.rows, departure.n_back, departure.was_back = 0, 0, False
    departure.peak = departure.known = departure.graver_at = 0.0


@routine
def advance(
    episode: LatestEpisode,
    series: Records[Series],
    limits: Limits,
    index: int,
    time: float,
    spreading: float,
) -> int:
    """Take in the findings on one observation, and return the bits of what it raises.

    As a fault spreads, a series that departs within `spreading` rows of the last page joins the
    episode with no further page. One that is due takes along those that departed with it.
    """
    since, is_news = -1, False
    for f in range(len(series)):
        departure = series[f].departure
        departure.has_fired, departure.outcome = False, 0
        if departure.phase == CALM:
            continue
        _follow(departure)
        if _is_due(departure, limits):
            is_news |= departure.phase == FIRING or not _joins(episode, departure, spreading)
            _fire(episode, series, f, index)
            since = departure.since
        elif departure.phase == FIRING and _is_wanted(departure):
            memory = 1.0 if departure.rows <= _ONSET else _patience(departure, _CREEPING)
            departure.known = toward(
                departure.known, max(departure.finding.size, departure.known), memory
            )
    any_firing = False
    for f in range(len(series)):
        departure = series[f].departure
        if departure.phase == PENDING and departure.since == since and not departure.was_back:
            _fire(episode, series, f, index)
        if departure.phase == FIRING and departure.finding.is_scored and not departure.was_back:
            _note_away(episode, departure.finding, f, index, time)
        if departure.phase != CALM:
            _end_if_over(episode, departure)
        any_firing |= departure.phase == FIRING
    has_ended, episode.is_open = episode.is_open and not any_firing, any_firing
    return PAGED * is_news | ENDED * has_ended


@inlined
def _follow(departure: Departure) -> None:
    """Count one more observation. Without a working clock, it takes one interval."""
    finding, most = departure.finding, _MOST_INTERVALS * departure.finding.interval
    elapsed = finding.now - departure.start - departure.age
    if not elapsed > -most:
        elapsed = finding.interval * (departure.rows > 0)
    elapsed = clip(elapsed, 0.0, most)
    departure.age, departure.rows = departure.age + elapsed, departure.rows + 1
    if not finding.is_scored:
        return
    if finding.where == BACK:
        departure.n_back += 1
    else:
        departure.n_back = 0 if finding.where == OUT else max(departure.n_back - 1, 0)
        departure.lasted += 0.0 if departure.was_back else elapsed
        departure.peak = max(departure.peak, finding.size)
    departure.was_back = finding.where == BACK
    if departure.phase == MUTED and finding.is_alarming and finding.is_wanted:
        departure.phase = PENDING


@inlined
def _is_wanted(departure: Departure) -> bool:
    finding = departure.finding
    return bool(finding.is_scored and finding.is_wanted and not departure.was_back)


@inlined
def _is_due(departure: Departure, limits: Limits) -> bool:
    finding = departure.finding
    is_grave = departure.lasted >= limits.min_duration and finding.severity >= limits.min_severity
    is_first = departure.phase == PENDING and is_grave
    return _is_wanted(departure) and (
        is_first or (departure.phase == FIRING and _is_graver(departure))
    )


@inlined
def _is_graver(departure: Departure) -> bool:
    """A fault on the other side need only be the larger one."""
    finding = departure.finding
    times = 1.0 if finding.side * departure.side < 0 else _MUCH_GRAVER
    times = _GRAVER_AT_ONSET if departure.rows <= _ONSET else times
    return finding.where == OUT and finding.size > times * departure.known


@inlined
def _patience(departure: Departure, rows: float) -> float:
    """How long to wait for something to pass. On a fast stream that is more rows, but less time."""
    return rows * math.sqrt(max(MINUTE / departure.finding.interval, 1.0))


@inlined
def _joins(episode: LatestEpisode, departure: Departure, spreading: float) -> bool:
    is_soon = episode.is_open and spreading > 0 and departure.since - episode.grew_at < spreading
    return bool(is_soon) and departure.finding.severity <= _MUCH_GRAVER * episode.peak


@inlined
def _fire(episode: LatestEpisode, series: Records[Series], f: int, index: int) -> None:
    departure = series[f].departure
    if not episode.is_open:
        episode.since, episode.since_time = departure.since, departure.since_time
        episode.is_open, episode.peak, episode.outcome = True, 0.0, 0
        for other in range(len(series)):
            series[other].departure.in_episode = False
    if departure.phase == FIRING:
        departure.graver_at, departure.side = departure.age, departure.finding.side
    departure.phase, departure.known = FIRING, max(departure.known, departure.peak)
    departure.in_episode = departure.has_fired = True
    episode.grew_at = index


@inlined
def _note_away(episode: LatestEpisode, finding: Finding, f: int, index: int, time: float) -> None:
    episode.last, episode.last_time = index, time
    if finding.is_wanted and finding.severity > episode.peak:
        episode.peak, episode.lead, episode.side = finding.severity, f, finding.side


@inlined
def _end_if_over(episode: LatestEpisode, departure: Departure) -> None:
    """A value that is back is not what should be accepted, however late it is."""
    rows = clip(_RECOVERY / departure.finding.interval, _FEWEST_BACK, _MOST_BACK)
    is_old = (
        departure.age - departure.graver_at >= departure.finding.accept_after
        and departure.rows > LEAST_ROWS
    )
    if departure.n_back >= _patience(departure, rows):
        departure.outcome = RECOVERED
    elif is_old and not departure.was_back:
        departure.outcome = ACCEPTED
    if departure.phase == FIRING:
        episode.outcome = max(episode.outcome, departure.outcome)
    if departure.outcome:
        departure.phase = CALM


def accept(episode: LatestEpisode, series: Records[Series]) -> bool:
    """End every departure as accepted, and say whether that ends an episode."""
    was_open, series["departure"]["phase"] = episode.is_open, CALM
    episode.is_open, episode.outcome = False, ACCEPTED
    return was_open


def earlier_start(departure: Departure, index: int) -> dict[str, Any]:
    """The fields of an alert at `index` that say when its departure began, if that was before."""
    since = {"since": departure.since, "since_time": or_none(departure.since_time)}
    return since if departure.since < index else {}


def describe(
    episode: LatestEpisode, series: Records[Series], names: Sequence[str], index: int, time: float
) -> Episode:
    """The latest episode as callers see it. If it is over, it ended at this observation."""
    others = (f for f in series["departure"]["in_episode"].nonzero()[0] if f != episode.lead)
    outcome: Outcome = "accepted" if episode.outcome == ACCEPTED else "recovered"
    return Episode(
        since=episode.since,
        since_time=or_none(episode.since_time),
        peak=episode.peak,
        features=tuple(names[f] for f in (episode.lead, *others)),
        direction=DIRECTIONS.get(episode.side, "both"),
        until=None if episode.is_open else index,
        until_time=None if episode.is_open else or_none(time),
        outcome=None if episode.is_open else outcome,
        last=episode.last,
        last_time=or_none(episode.last_time),
    )
