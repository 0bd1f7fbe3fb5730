"""How grave an alert is, on one scale for all streams."""

from numba.extending import register_jitable

LEAST, MOST = 1.0, 100.0
# A stream that has never moved has no extremes to go by, so it gets this share of the scale.
_UNTRIED = 0.1
_TRIED_MOVES = 2.0


@register_jitable
def bounded(ratio: float) -> float:
    return min(max(ratio, LEAST), MOST)


@register_jitable
def of_move(ratio: float, distance: float, level: float, moves: float) -> float:
    """A move's ratio to the routine extremes, but no more than its percentage of the level.

    On a stream with little noise the slightest move is many times its extremes, and would rank
    above an outage. `moves` is how often the stream has lately moved.
    """
    share = abs(distance) / level if level > 0 else 1.0
    return bounded(min(ratio, MOST * share * (1.0 if moves >= _TRIED_MOVES else _UNTRIED)))
