"""A feature's reach: the farthest that it has missed its forecast by in the last month or so.

Noise says whether a miss is unusual. Reach says whether it is much, in a unit that all features
share: a spiky column's spikes are within its reach, and so are a held value's jumps.
"""

import numpy as np

from streamapt.detect.expect import sampling
from streamapt.detect.workspace import Record
from streamapt.jit import inlined

_MEMORY = 4 * sampling.MEMORY
_MOST_GROWTH = 4.0  # at once, so that one wild value does not deafen a feature
_BRIEF = 6  # A departure of more rows is an incident, and the next one must be caught like it.
# A reach is at least this share of the level, and half of it while there are only so many moves.
_LEAST_SHARE, _FEW_MOVES = 0.03, 32.0

REACH = np.dtype(
    [
        ("farthest", "<f8"),
        ("pending", "<f8"),  # the farthest in an open departure, which may yet prove brief
    ]
)


@inlined
def of(feature: Record) -> float:
    """A value that has seldom moved has yet to show its reach, so its level stands in for it."""
    share = max(_FEW_MOVES / (_FEW_MOVES + feature.cadence.moves), _LEAST_SHARE)
    return max(feature.reach.farthest, share * abs(feature.fit.median))


@inlined
def learn(feature: Record, miss: float, is_away: bool) -> None:
    reach = feature.reach
    reach.pending = max(reach.pending, miss)
    if is_away:
        reach.pending *= feature.departure.rows <= _BRIEF
        return
    reach.farthest -= reach.farthest / (_MEMORY * sampling.rows_per_minute(feature.cadence))
    if reach.pending > reach.farthest:
        most = _MOST_GROWTH * of(feature)
        reach.farthest = min(reach.pending, most) if most > 0 else reach.pending
    reach.pending = 0.0
