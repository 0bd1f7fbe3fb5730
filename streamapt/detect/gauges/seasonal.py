"""The seasonal memory: sizes that are no news because they recur, as jobs and backups do.

Those are too brief or too unpunctual for a profile, so each half hour's peak is kept for three
weeks. A size recurs if it came at about this time on three of the last four days, in each of the
last three weeks, three times at equal intervals, or in one hour of nine.
"""

from typing import Annotated

from streamapt.detect.expect.slots import SLOTS, SLOTS_A_DAY, SLOTS_A_WEEK, place_of
from streamapt.detect.numeric import clip, select
from streamapt.detect.record import Bytes, Record, Shorts
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine

_RUNS = 3
_SHORTEST_PERIOD = 8  # half hours. What comes more often recurs by the hour.
_ALIKE = 6  # grades, which is a factor of 1.7
_HOURS, _ONE_HOUR_IN, _LEAST_HOURS = 336, 9, 4
ZERO = 2**15  # A peak is its grade among the sizes plus this, and 0 if there was none.


class Seasonal(Record):
    peaks: Annotated[Shorts, SLOTS]
    laps: Annotated[Bytes, SLOTS]


@inlined
def peak_of(grade: float) -> int:
    return int(clip(ZERO + grade, 1, 2 * ZERO - 1))


@inlined
def note(past: Seasonal, slot: int, peak: int) -> None:
    at, lap = place_of(slot)
    past.peaks[at], past.laps[at] = max(_peak(past, slot), peak), lap % 255 + 1


@inlined
def _peak(past: Seasonal, slot: int) -> int:
    """It is -1 for a half hour that had no values."""
    at, lap = place_of(slot)
    return int(past.peaks[at]) if past.laps[at] == lap % 255 + 1 else -1


@inlined
def _around(past: Seasonal, slot: int) -> int:
    return max(_peak(past, slot - 1), _peak(past, slot), _peak(past, slot + 1))


@routine
def by_calendar(past: Seasonal, slot: int) -> int:
    """The peak that recurs at a time of the day or the week. Days with no values do not count."""
    first = second = third = found = 0
    for then in range(slot - SLOTS_A_DAY, slot - SLOTS, -SLOTS_A_DAY):
        peak = _around(past, then)
        second, third = clip(peak, second, first), clip(peak, third, second)
        first = max(first, peak)
        found += peak >= 0
        if found > _RUNS:
            break
    weekly = 2 * ZERO
    for week in range(1, _RUNS + 1):
        weekly = min(weekly, _around(past, slot - week * SLOTS_A_WEEK))
    return max(third, weekly)


@routine
def by_interval(past: Seasonal, slot: int, start: int, previous: int) -> int:
    """The peak that recurs in a run that began at `start`, if three began as it did.

    They must be as far apart as the `previous` one is from this.
    """
    then, least, peak = previous, _peak(past, previous) - _ALIKE, 2 * ZERO
    for _ in range(_RUNS):
        then -= 1  # A run may have begun one half hour earlier or later.
        for _ in range(2):
            then += _peak(past, then) < least
        if start - previous < _SHORTEST_PERIOD or not 0 < least <= _peak(past, then):
            return 0
        peak = min(peak, _around(past, then + slot - start))
        then -= start - previous
    return peak


@routine
def by_hour(space: Workspace, past: Seasonal, slot: int) -> tuple[int, float]:
    """The peak that one hour in nine reaches, and that share, which is more while hours are few."""
    peaks, hours = space.values[0], 0
    for back in range(1, _HOURS + 1):
        peaks[hours] = max(_peak(past, slot - 2 * back), _peak(past, slot - 2 * back + 1))
        hours += peaks[hours] >= 0
    rank = hours - 1 - max(hours // _ONE_HOUR_IN, _LEAST_HOURS)
    return int(select(peaks[:hours], rank)) if rank >= 0 else 0, (hours - rank) / max(hours, 1)


@routine
def forget(past: Seasonal) -> None:
    for at in range(SLOTS):
        past.peaks[at] = 0
