"""How events are summed up, in a module that is quick to import."""

from typing import NamedTuple

LATENESS = 10.0  # seconds, or one interval if that is shorter


class Every(NamedTuple):
    """Attributes:
    seconds: The length of an interval. Intervals start at its multiples since the epoch.
    lateness: For how many seconds after its end an interval still takes events.
    means: The fields whose mean is watched.
    distributions: The fields whose distribution is watched, each under a key of its own.
    per_column: Whether the count and each mean get a key of their own too.
    """

    seconds: float
    lateness: float = 0.0
    means: tuple[str, ...] = ()
    distributions: tuple[str, ...] = ()
    per_column: bool = False
