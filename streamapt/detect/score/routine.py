"""Sizes that are no news because they keep coming: jobs, backups, garbage collection.

Those are too brief or too unpunctual for a profile. Instead each half hour's peak is kept for
three weeks. A size is routine if it came at about this time on each of the last three days, on
five of the last six, or in each of the last three weeks; or if one hour in nine has it. Whatever
merely happens on most days is not: some services have real incidents that often.
"""

import numpy as np
from numba.extending import register_jitable

from streamapt.detect import sizes
from streamapt.detect.expect.pace import HOUR
from streamapt.detect.numeric import clip, select
from streamapt.detect.results import N_VIEWS
from streamapt.detect.workspace import Record, Workspace
from streamapt.jit import inlined, routine

SLOT_SECONDS = HOUR / 2
SLOTS_A_DAY = 48
_LEAST_DAYS, MOST_DAYS = 3, 6
_FORGIVING = 5  # From this many days on, one of them may have gone without.
_WEEKS = 3
_SLOTS = 1024  # a little over those weeks
_HOURS, _ONE_HOUR_IN, _LEAST_HOURS = 336, 9, 4
_FARTHEST_SLOT = 2.0**30
ZERO = 2**15  # the peak of grade 0; a peak of 0 means none

_PLACE = np.dtype([("lap", "<u2"), ("peaks", "<u2", N_VIEWS)])
ROUTINE = np.dtype(
    [
        ("ring", _PLACE, _SLOTS),
        ("hourly", "<f8", N_VIEWS),  # the size that one hour in nine reaches
        ("hourly_share", "<f8"),  # the share of hours that do, which is more while they are few
        ("slot", "<i8"),  # the half hour last learned
        ("timely", "<f8", N_VIEWS),  # the size that its time of day or week makes routine
    ]
)


@inlined
def slot_at(clock: float) -> int:
    return int(clip(np.floor(clock / SLOT_SECONDS), -_FARTHEST_SLOT, _FARTHEST_SLOT))


@register_jitable
def place_of(slot: int) -> tuple[int, int]:
    """Where a half hour lies in the ring, and the lap that tells it from others there."""
    return slot & (_SLOTS - 1), (slot // _SLOTS + ZERO) & (2 * ZERO - 1)


@inlined
def _holds(past: Record, slot: int) -> bool:
    at, lap = place_of(slot)
    return past.ring[at].lap == lap


@inlined
def _peak(past: Record, view: int, first: int, last: int) -> int:
    peak = 0
    for slot in range(first, last + 1):
        peak = max(peak, past.ring[place_of(slot)[0]].peaks[view] * _holds(past, slot))
    return peak


@inlined
def _size(seen: Record, peak: float) -> float:
    return sizes.size_at(seen, peak - ZERO + 0.5) if peak > 0 else 0.0


@routine
def timely(past: Record, seen: Record, view: int, slot: int) -> float:
    """The size of a view that is routine in a half hour. `seen` are that view's sizes."""
    least = second = latest = weekly = 2 * ZERO
    days = 0
    for day in range(1, MOST_DAYS + 1):
        then = slot - day * SLOTS_A_DAY
        if day <= _LEAST_DAYS or _holds(past, then):
            peak = _peak(past, view, then - 1, then + 1)
            least, second, days = min(least, peak), min(second, max(least, peak)), days + 1
            latest = least if day == _LEAST_DAYS else latest
    for week in range(1, _WEEKS + 1):
        then = slot - week * 7 * SLOTS_A_DAY
        weekly = min(weekly, _peak(past, view, then - 1, then + 1))
    return _size(seen, max(second if days >= _FORGIVING else 0, latest, weekly))


@routine
def enter(past: Record, slot: int) -> None:
    """Make a half hour the one that `note` writes to."""
    past.slot, (at, lap) = slot, place_of(slot)
    if not _holds(past, slot):
        past.ring[at].lap = lap
        for view in range(N_VIEWS):
            past.ring[at].peaks[view] = 0


@inlined
def note(past: Record, view: int, grade: float) -> None:
    peaks = past.ring[place_of(past.slot)[0]].peaks
    peaks[view] = max(peaks[view], int(clip(ZERO + grade, 1, 2 * ZERO - 1)))


@routine
def review(space: Workspace, past: Record, seen: Record, view: int) -> None:
    """Find the size that one hour in nine reaches."""
    peaks, hours = space.values[0], 0
    for back in range(1, _HOURS + 1):
        first = past.slot - 2 * back
        if _holds(past, first) or _holds(past, first + 1):
            peaks[hours] = _peak(past, view, first, first + 1)
            hours += 1
    rank = hours - 1 - max(hours // _ONE_HOUR_IN, _LEAST_HOURS)
    past.hourly[view] = _size(seen, select(peaks[:hours], rank)) if rank >= 0 else 0.0
    past.hourly_share = (hours - rank) / max(hours, 1)


@routine
def forget(past: Record, view: int) -> None:
    for at in range(_SLOTS):
        past.ring[at].peaks[view] = 0
