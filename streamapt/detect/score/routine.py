"""Sizes that are no news because they keep coming: jobs, backups, garbage collection.

Those are too brief or too unpunctual for a profile. Instead each half hour's peak is kept for
three weeks. A size is routine if it came at about this time on each of the last three days, on
five of the last six, or in each of the last three weeks; or if one hour in nine has it. Whatever
merely happens on most days is not: some services have real incidents that often.
"""

from typing import Annotated

import numpy as np

from streamapt.detect import sizes
from streamapt.detect.expect.slots import SLOTS, SLOTS_A_DAY, SLOTS_A_WEEK, WEEKS, place_of
from streamapt.detect.numeric import clip, select
from streamapt.detect.record import Record, Records, Shorts
from streamapt.detect.results import N_VIEWS
from streamapt.detect.sizes import Sizes
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_LEAST_DAYS, MOST_DAYS = 3, 6
_FORGIVING = 5  # From this many days on, one of them may have gone without.
_HOURS, _ONE_HOUR_IN, _LEAST_HOURS = 336, 9, 4
ZERO = 2**15  # the peak of grade 0; a peak of 0 means none


class Slot(Record):
    lap: np.uint16
    peaks: Annotated[Shorts, N_VIEWS]


class Routine(Record):
    ring: Annotated[Records[Slot], SLOTS]
    hourly: Annotated[Floats, N_VIEWS]  # the size that one hour in nine reaches
    hourly_share: float  # the share of hours that do, which is more while they are few
    slot: int  # the half hour last learned
    seasonal: Annotated[Floats, N_VIEWS]  # the size that its time of day or week makes routine


@inlined
def _holds(past: Routine, slot: int) -> bool:
    index, lap = place_of(slot)
    return past.ring[index].lap == lap


@inlined
def _peak(past: Routine, view: int, first: int, last: int) -> int:
    peak = 0
    for slot in range(first, last + 1):
        peak = max(peak, past.ring[place_of(slot)[0]].peaks[view] * _holds(past, slot))
    return peak


@inlined
def _size(seen: Sizes, peak: float) -> float:
    return sizes.size_at(seen, peak - ZERO + 0.5) if peak > 0 else 0.0


@inlined
def at(past: Routine, seen: Sizes, view: int, slot: int) -> float:
    """The size of a view that is routine in a half hour. `seen` are that view's sizes."""
    return past.seasonal[view] if slot == past.slot else _seasonal(past, seen, view, slot)


@routine
def _seasonal(past: Routine, seen: Sizes, view: int, slot: int) -> float:
    least = second = weekly = 2 * ZERO
    days = latest = 0
    for day in range(1, 7 * WEEKS):  # Days with no values, such as holidays, do not count.
        then = slot - day * SLOTS_A_DAY
        if days < MOST_DAYS and _holds(past, then):
            peak = _peak(past, view, then - 1, then + 1)
            least, second, days = min(least, peak), min(second, max(least, peak)), days + 1
            latest = least if days == _LEAST_DAYS else latest
    for week in range(1, WEEKS + 1):
        then = slot - week * SLOTS_A_WEEK
        weekly = min(weekly, _peak(past, view, then - 1, then + 1))
    return _size(seen, max(second if days >= _FORGIVING else 0, latest, weekly))


@inlined
def enter(past: Routine, slot: int, seasonal: Floats) -> None:
    """Make a half hour the one that `note` writes to, and keep what is routine in it."""
    if slot == past.slot:
        return
    past.slot, (index, lap) = slot, place_of(slot)
    is_new, past.ring[index].lap = not _holds(past, slot), lap
    for view in range(len(seasonal)):
        past.seasonal[view] = seasonal[view]
        if is_new:
            past.ring[index].peaks[view] = 0


@inlined
def note(past: Routine, view: int, grade: float) -> None:
    peaks = past.ring[place_of(past.slot)[0]].peaks
    peaks[view] = max(peaks[view], int(clip(ZERO + grade, 1, 2 * ZERO - 1)))


@routine
def review(space: Workspace, past: Routine, seen: Sizes, view: int) -> None:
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
def forget(past: Routine, view: int) -> None:
    for index in range(SLOTS):
        past.ring[index].peaks[view] = 0
