"""A feature's reach: the farthest that it has missed its forecast by in the last month or so.

Noise says whether a miss is unusual. Reach says whether it is much, in a unit that all features
share: a spiky column's spikes are within its reach, and so are a held value's jumps. The same goes
for how long a miss lasts, as a held value stays where it went and a flag may not.
"""

from typing import TYPE_CHECKING

from streamapt.detect.expect import sampling
from streamapt.detect.record import Record
from streamapt.jit import inlined

if TYPE_CHECKING:
    from streamapt.detect.state import Feature

_MEMORY = 4 * sampling.MEMORY
# A reach grows only so many times at once, so that one wild value does not deafen a feature. It
# grows less by a departure that is more than brief, so that the next outage is caught like it.
_MOST_GROWTH, _BY_INCIDENT, _BRIEF = 8.0, 1.5, 6
# A reach is at least this share of the level, and half of it while there are only so many moves.
_LEAST_SHARE, _FEW_MOVES = 0.03, 32.0
_FAR_LONGER = 4.0  # times the longest streak, since one hold of a value may outlast all before it


class Reach(Record):
    farthest: float
    pending: float  # the farthest in an open departure, which counts once that is over
    streak: float  # the latest rows in which the ladder was beyond its extremes
    longest: float  # of the streaks that were no incident


@inlined
def _untried(feature: "Feature") -> float:
    return _FEW_MOVES / (_FEW_MOVES + feature.cadence.moves)


@inlined
def of(feature: "Feature") -> float:
    """A value that has seldom moved has yet to show its reach, so its level stands in for it."""
    share = max(_untried(feature), _LEAST_SHARE)
    return max(feature.reach.farthest, share * abs(feature.fit.median))


@inlined
def step(feature: "Feature") -> float:
    """Its typical step. A few moves say little of that, so its farthest miss stands in."""
    return max(feature.cadence.typical, _untried(feature) * feature.reach.farthest)


@inlined
def overstay(reach: Reach) -> float:
    """The rows by which a miss has lasted far longer than all earlier ones."""
    return max(reach.streak - _FAR_LONGER * reach.longest, 0.0)


@inlined
def learn(feature: "Feature", miss: float, is_lasting: bool, is_calm: bool) -> None:
    reach = feature.reach
    reach.pending = max(reach.pending, miss)
    if is_calm:
        kept = 1 - 1 / (_MEMORY * sampling.rows_per_minute(feature.cadence))
        reach.longest = max(kept * reach.longest, 0.0 if is_lasting else reach.streak)
        reach.farthest *= kept
        _settle(feature, _MOST_GROWTH)
    reach.streak = reach.streak + 1 if is_lasting else 0.0


@inlined
def conclude(feature: "Feature", is_accepted: bool) -> None:
    """Learn from a departure that has ended. One that was accepted was no incident."""
    reach, departure = feature.reach, feature.departure
    is_brief = departure.rows - departure.n_back <= _BRIEF
    _settle(feature, _MOST_GROWTH if is_brief or is_accepted else _BY_INCIDENT)
    reach.streak, reach.longest = 0.0, max(reach.longest, departure.rows * is_accepted)


@inlined
def _settle(feature: "Feature", most_growth: float) -> None:
    reach = feature.reach
    if reach.pending > reach.farthest:
        most = most_growth * of(feature)
        reach.farthest = min(reach.pending, most) if most > 0 else reach.pending
    reach.pending = 0.0
