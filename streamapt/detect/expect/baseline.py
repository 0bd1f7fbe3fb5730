"""The seasonal baseline: what a value should be at this time, whatever the last hours were like.

Each half hour's mean is kept for three weeks. The baseline is the median of that half hour over
the last seven days, carried forward by the trend, plus what this weekday has usually added. A day
has one vote, so two bad days move nothing, and the days of an open departure have none.

It is a range, not a number: it spans the half hours on either side, as mornings are not punctual,
and both middle votes when their number is even.
"""

import math
from typing import Annotated

from streamapt.detect.expect import slots
from streamapt.detect.expect.slots import NEVER, SLOTS, SLOTS_A_DAY, SLOTS_A_WEEK, WEEKS
from streamapt.detect.numeric import LARGEST, clip, rounded, select, sort_few, toward
from streamapt.detect.record import Record, Shorts
from streamapt.detect.workspace import Workspace
from streamapt.durations import WEEK
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_DAYS = 7
_OUTVOTED = 5 * SLOTS_A_DAY // 2  # A departure that is no longer is left to the vote.
_LEAST_DAYS = 4  # of a week, to tell how one of them differed
# The trend is the growth in a day that three quarters of the week's half hours have had.
_DISSENT, _LEAST_GROWTHS, _SLOTS_BETWEEN_TRENDS = 0.25, 24, 12


class Span(Record):
    slot: int
    low: float
    high: float


class Baseline(Record):
    means: Annotated[Floats, SLOTS]
    laps: Annotated[Shorts, SLOTS]
    open_slot: int
    open_count: int
    trend: float  # a day
    trend_slot: int  # at which it was read
    latest: Span


@inlined
def _mean(baseline: Baseline, slot: int) -> float:
    at, lap = slots.place_of(slot)
    return baseline.means[at] if baseline.laps[at] == lap else math.nan


@inlined
def _middle(votes: Floats) -> tuple[float, float]:
    sort_few(votes)
    return votes[(len(votes) - 1) // 2], votes[len(votes) // 2]


@routine
def _usual(space: Workspace, baseline: Baseline, slot: int, until: int) -> tuple[float, float]:
    """One half hour's baseline by the days before slot `until`."""
    days, votes, n = space.values[0, : WEEKS * _DAYS], space.values[1], 0
    for first in range(1, _DAYS + 1):  # Each weekday votes by its latest day that can.
        has_voted = False
        for back in range(first, len(days) + 1, _DAYS):
            then = slot - back * SLOTS_A_DAY
            mean = _mean(baseline, then) + back * baseline.trend if then < until else math.nan
            days[back - 1] = mean
            if not (has_voted or math.isnan(mean)):
                votes[n], n, has_voted = mean, n + 1, True
    if n == 0:
        return math.nan, math.nan
    low, high = _middle(votes[:n])
    less, more = _weekday(days, votes)
    if n < _DAYS:  # The weekdays have yet to show how they differ.
        less, more = min(less, 0.0), max(more, 0.0)
    return low + less, high + more


@inlined
def _weekday(days: Floats, work: Floats) -> tuple[float, float]:
    """How this weekday has differed from the rest of its week. One vote says that it does not."""
    votes, week, n_votes = work[: WEEKS + 1], work[WEEKS + 1 :], 1
    votes[0] = 0.0
    for end in range(_DAYS, len(days) + 1, _DAYS):
        n = 0
        for mean in days[end - _DAYS : end]:
            week[n] = mean
            n += not math.isnan(mean)
        if n >= _LEAST_DAYS and not math.isnan(days[end - 1]):
            low, high = _middle(week[:n])
            votes[n_votes] = days[end - 1] - clip(days[end - 1], low, high)
            n_votes += 1
    return _middle(votes[:n_votes])


@routine
def around(space: Workspace, baseline: Baseline, slot: int, until: int) -> tuple[float, float]:
    low, high = _usual(space, baseline, slot, until)
    for neighbour in (slot - 1, slot + 1):
        less, more = _usual(space, baseline, neighbour, until)
        low, high = less if less < low else low, more if more > high else high
    return low, high


@inlined
def look_up(space: Workspace, baseline: Baseline, clock: float, until: int, span: Span) -> None:
    """Fill the span for a local time, by the days before slot `until`. Learns nothing."""
    span.slot = slots.slot_at(clock)
    if span.slot == baseline.latest.slot:
        span.low, span.high = baseline.latest.low, baseline.latest.high
    else:
        span.low, span.high = around(space, baseline, span.slot, until)


@routine
def allow_weekend(space: Workspace, baseline: Baseline, until: int, span: Span) -> None:
    """Widen a span to what the other days of the week should have at its time of day.

    Whichever days a stream's weekend has, they are among those.
    """
    for ahead in range(1, _DAYS):
        low, high = around(space, baseline, span.slot + ahead * SLOTS_A_DAY, until)
        low, high = low - ahead * baseline.trend, high - ahead * baseline.trend
        span.low, span.high = (
            (low if low < span.low else span.low),
            (high if high > span.high else span.high),
        )


@inlined
def start(baseline: Baseline) -> None:
    baseline.open_slot = baseline.latest.slot = baseline.trend_slot = NEVER


@routine
def pass_over(baseline: Baseline, first: int, end: int) -> None:
    """Forget the half hours of a departure that is over, if they would win the vote."""
    baseline.latest.slot = NEVER
    if end - first > _OUTVOTED:
        for slot in range(max(first, end - SLOTS), end):
            baseline.laps[slots.place_of(slot)[0]] = 0


@routine
def rescale(baseline: Baseline, gain: float, shift: float, until: int) -> None:
    """Map the half hours before a slot to a new normal."""
    baseline.trend, baseline.latest.slot = gain * baseline.trend, NEVER
    for slot in range(until - SLOTS, until):
        mean = _mean(baseline, slot)
        if not math.isnan(mean):
            baseline.means[slots.place_of(slot)[0]] = clip(gain * mean + shift, -LARGEST, LARGEST)


@inlined
def learn(baseline: Baseline, clock: float, seconds: float, x: float, precision: float) -> None:
    """Note a value that stands for so many seconds from a local time. A late one is left out."""
    first = slots.slot_at(clock)
    last = max(first, slots.slot_at(clock + min(seconds, WEEK) - slots.SLOT_SECONDS / 2))
    for slot in range(first, last + 1):
        at, lap = slots.place_of(slot)
        if baseline.laps[at] != lap:
            closed = slots.place_of(baseline.open_slot)[0]
            baseline.means[closed] = rounded(baseline.means[closed], precision)
            baseline.open_slot, baseline.open_count = slot, 0
            baseline.laps[at], baseline.means[at] = lap, 0.0
        if slot == baseline.open_slot:
            baseline.open_count += 1
            baseline.means[at] = toward(baseline.means[at], x, baseline.open_count)


@inlined
def keep(baseline: Baseline, span: Span) -> None:
    """Save looking up the span again within its half hour."""
    baseline.latest.slot, baseline.latest.low, baseline.latest.high = span.slot, span.low, span.high


@routine
def review_trend(space: Workspace, baseline: Baseline) -> None:
    if abs(baseline.open_slot - baseline.trend_slot) < _SLOTS_BETWEEN_TRENDS:
        return
    growths, n, baseline.trend_slot = space.values[0], 0, baseline.open_slot
    for slot in range(baseline.open_slot - SLOTS_A_WEEK, baseline.open_slot):
        growths[n] = _mean(baseline, slot) - _mean(baseline, slot - SLOTS_A_DAY)
        n += not math.isnan(growths[n])
    baseline.trend = 0.0
    if n >= _LEAST_GROWTHS:
        dissent = int(_DISSENT * n)
        least, most = select(growths[:n], dissent), select(growths[:n], n - 1 - dissent)
        baseline.trend = clip(0.0, least, most)
