"""Departures that keep an interval of their own, as a job does that sleeps between its runs.

It slides round the clock, so no time of day makes it routine. One is expected if three like it
came before at equal intervals, for as long as it is no larger and no longer than they were.
"""

from typing import Annotated

from streamapt.detect.episodes import Departure
from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.record import Record
from streamapt.durations import HOUR
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_KEPT, _RUNS = 12, 3
_LEAST_PERIOD = 4 * HOUR  # What comes more often is routine by the hour.
_SLACK, _SLACK_ROWS = 0.01, 2.0  # how late or early it may be: a share of the period, and rows
_ALIKE = 2.0  # Sizes and lengths are alike within this factor.


class Recurrence(Record):
    n: int
    starts: Annotated[Floats, _KEPT]
    sizes: Annotated[Floats, _KEPT]  # with their sign
    lengths: Annotated[Floats, _KEPT]


@inlined
def note(past: Recurrence, departure: Departure) -> None:
    at, past.n = past.n % _KEPT, past.n + 1
    past.starts[at], past.lengths[at] = departure.start, departure.lasted
    past.sizes[at] = departure.side * departure.peak


@routine
def is_expected(past: Recurrence, cadence: Cadence, departure: Departure, size: float) -> bool:
    """Whether a departure, whose latest value has this size and sign, is the next of a series."""
    for latest in range(min(past.n, _KEPT)):
        period, start, runs = departure.start - past.starts[latest], departure.start, 0
        slack = _SLACK * period + _SLACK_ROWS * sampling.interval(cadence)
        for back in range(1, min(past.n, _KEPT) + 1):
            k = (past.n - back) % _KEPT
            is_alike = 0 < size / past.sizes[k] < _ALIKE
            is_alike &= departure.lasted <= _ALIKE * past.lengths[k] + sampling.interval(cadence)
            if is_alike and abs(start - past.starts[k] - period) <= slack:
                start, runs = past.starts[k], runs + 1
        if runs >= _RUNS and period >= _LEAST_PERIOD and cadence.interval > 0:
            return True
    return False
