"""A feature's reach: the farthest that it has missed its forecast by in the last month or so.

Noise says whether a miss is unusual. Reach says whether it is much, in a unit that all features
share: a spiky column's spikes are within its reach, and so are a held value's jumps. The same goes
for how long a miss lasts, as a held value stays where it went and a flag may not.
"""

from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges.density import Fit
from streamapt.detect.numeric import clip
from streamapt.detect.record import Record
from streamapt.jit import inlined

_MEMORY = 4  # times the long memory
# A reach grows only so many times at once, so that one wild value does not deafen a feature. It
# grows less by a departure that is more than brief, so that the next outage is caught like it.
_MOST_GROWTH, _BY_INCIDENT, _BRIEF = 8.0, 1.5, 6
# A reach is at least this share of the level, and half of it while there are only so many moves.
_LEAST_SHARE, _FEW_MOVES = 0.03, 32.0
# A miss overstays once it has lasted so many times the longest streak. It then counts once more
# for each so many rows, up to so many times.
_FAR_LONGER, _LASTING_ROWS, _MOST_LASTING = 4.0, 2.0, 64.0
_STILL = 0.05  # the share of a feature that a flag, a constant or a category counts as
_VARIED = 1.5  # Any other feature's reach is more than this many of its typical steps.


class Reach(Record):
    farthest: float
    pending: float  # the farthest in an open departure, which counts once that is over
    streak: float  # the latest rows in which the ladder was beyond its yardsticks
    longest: float  # of the streaks that were no incident


@inlined
def _untried(cadence: Cadence) -> float:
    return _FEW_MOVES / (_FEW_MOVES + cadence.moves)


@inlined
def _of(reach: Reach, cadence: Cadence, fit: Fit) -> float:
    """A value that has seldom moved has yet to show its reach, so its level stands in for it."""
    return max(reach.farthest, max(_untried(cadence), _LEAST_SHARE) * abs(fit.median))


@inlined
def step_and_reach(reach: Reach, cadence: Cadence, fit: Fit, x: float) -> tuple[float, float]:
    """A few moves say little of the typical step, so the farthest miss stands in for that."""
    if cadence.typical == 0 and x + fit.median == 1 and x * (1 - x) == 0:
        return 1.0, 1.0  # A constant that first goes from 0 to 1, or from 1 to 0, is a flag.
    return max(cadence.typical, _untried(cadence) * reach.farthest), _of(reach, cadence, fit)


@inlined
def headcount(reach: Reach, cadence: Cadence, fit: Fit) -> float:
    is_varied = _of(reach, cadence, fit) > _VARIED * cadence.typical > 0
    return 1.0 if is_varied and not fit.categorical else _STILL


@inlined
def overstay(reach: Reach) -> float:
    """How many times a miss counts, for having lasted far longer than all earlier ones."""
    return clip(
        1 + (reach.streak - _FAR_LONGER * reach.longest) / _LASTING_ROWS, 1.0, _MOST_LASTING
    )


@inlined
def learn(
    reach: Reach, cadence: Cadence, fit: Fit, miss: float, is_lasting: bool, is_calm: bool
) -> None:
    reach.pending = max(reach.pending, miss)
    if is_calm:
        kept = 1 - 1 / (_MEMORY * sampling.memory(cadence))
        reach.longest = max(kept * reach.longest, 0.0 if is_lasting else reach.streak)
        reach.farthest *= kept
        _settle(reach, _MOST_GROWTH * _of(reach, cadence, fit))
    reach.streak = reach.streak + 1 if is_lasting else 0.0


@inlined
def conclude(reach: Reach, cadence: Cadence, fit: Fit, rows: int, is_accepted: bool) -> None:
    """Learn from a departure that was away for so many rows. An accepted one was no incident."""
    growth = _MOST_GROWTH if rows <= _BRIEF or is_accepted else _BY_INCIDENT
    _settle(reach, growth * _of(reach, cadence, fit))
    reach.streak, reach.longest = 0.0, max(reach.longest, rows * is_accepted)


@inlined
def _settle(reach: Reach, most: float) -> None:
    if reach.pending > reach.farthest:
        reach.farthest = min(reach.pending, most) if most > 0 else reach.pending
    reach.pending = 0.0
