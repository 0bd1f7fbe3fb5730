"""Reporting each change once.

A change that starts as the last one ends is the same event, as a leak or the end of an outage is.
An event is reported again only if it has grown much worse.
"""

from typing import NamedTuple

from streamapt.detect.change.blocks import LEVEL
from streamapt.detect.numeric import clip
from streamapt.detect.record import Record
from streamapt.jit import inlined, routine

SETTLING = 32  # values after one change within which the next is the same event
MUCH_WORSE = 3.0
# A step within this many values is an event of its own if it is this many times the last one.
_SUDDEN, _ITS_OWN = 20, 1.5


class Event(Record):
    found_at: int  # the count of values at its last change; 0 before the first event
    trait: int
    start: int  # its first value
    regime: int  # the first value after the event before
    before: float  # the level, less the season
    after: float
    severity: float
    reports: int
    reported: float  # the difference in level at the last of those


class Change(NamedTuple):
    """What has just been found. Its `before` and `after` are levels, whatever its trait."""

    trait: int
    age: int  # the values since it began; 0 if there is no change
    earliest: int  # the first value at which it may have begun
    before: float
    after: float
    severity: float
    size: float  # in the feature's units: the move in level, or twice that in the mean step


@routine
def note(
    event: Event, change: Change, n: int, latest: float, least_change: float, least_size: float
) -> bool:
    """Take in a change found after `n` values, now at the level `latest`. Say if it is news."""
    if not _goes_on(event, change) or _is_sudden(event, change, latest):
        event.regime, event.start, event.before = event.start, n - change.age, change.before
        event.reports = 0
    moved, own = abs(change.after - event.before), abs(change.after - change.before)
    of_level = change.trait == LEVEL
    growth = moved / own if of_level and moved > own > 0 else 1.0  # It is all one move.
    event.found_at, event.trait, event.after = n, change.trait, change.after
    event.severity = clip(change.severity * growth, 1.0, 1e9)
    if (of_level and moved < least_change) or change.size * growth < least_size:
        return False
    if event.reports and not (of_level and moved > MUCH_WORSE * event.reported):
        return False
    event.reports, event.reported = event.reports + 1, moved
    return True


@inlined
def _goes_on(event: Event, change: Change) -> bool:
    """A leak may pause for as long as it has lasted."""
    same_way = (change.after - change.before) * (event.after - event.before) > 0
    leaks = event.reports > 1 and change.trait == LEVEL and same_way
    pause = event.found_at - event.start if leaks else SETTLING
    return event.found_at > 0 and change.earliest <= event.found_at + pause


@inlined
def _is_sudden(event: Event, change: Change, latest: float) -> bool:
    is_larger = event.reports > 0 and abs(latest - change.before) > _ITS_OWN * event.reported
    return is_larger and change.age <= _SUDDEN and change.severity > _ITS_OWN
