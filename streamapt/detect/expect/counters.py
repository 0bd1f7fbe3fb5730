"""The rate of a value that only grows, and restarts from zero."""

import math

from streamapt.detect.record import Record
from streamapt.jit import inlined


class Counter(Record):
    counts: bool
    started: bool
    total: float
    time: float


@inlined
def rate(counter: Counter, total: float, time: float) -> float:
    """The growth per second, or per row without times.

    It is NaN for a first or a late reading, and across a restart, which lost part of the growth.
    """
    elapsed = 1.0 if math.isnan(time - counter.time) else time - counter.time
    known = counter.started and elapsed > 0 and total >= counter.total
    return (total - counter.total) / elapsed if known else math.nan


@inlined
def learn(counter: Counter, total: float, time: float) -> None:
    """A reading of the same moment is left to the next, and so is a late one, which is lower."""
    late = time < counter.time and total <= counter.total
    if not (counter.started and (late or time == counter.time)):
        counter.started, counter.total, counter.time = True, total, time
