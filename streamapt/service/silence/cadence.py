"""When the next record of a stream is overdue, going by the gaps that the stream has had."""

import math
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import TYPE_CHECKING, Any

from streamapt.durations import DAY, HOUR, MINUTE, WEEK

if TYPE_CHECKING:  # `streamapt --help` does not wait for NumPy.
    from numpy.typing import NDArray

# A stream is overdue after this many times its longest ordinary gap. Random arrivals all but never
# leave such a gap, and a regular stream may miss three reports.
_MARGIN = 4
_LEAST_TIMEOUT = MINUTE  # Producers buffer, and clocks differ, by less than this.
_FIRST_TIMES = 13  # A dozen gaps show what is ordinary.
_HALF_LIFE = WEEK  # of the longest ordinary gap, so that it lasts from one slow night to the next
# Silences that follow each other sooner than a working day are the stream's new pace.
_RECURRENCE = 6 * HOUR
# Each cycle, and how many of its latest turns vote on whether a pause is usual.
_CYCLES = (DAY, 7), (WEEK, 3)
_MAX_PAUSES = 64
# A usual pause may start earlier and end later by this share of it, up to a change of the clocks.
_SLACK, _MOST_SLACK = 1 / 8, HOUR
# Each field of a `Cadence`, and its name in stored state.
_STORED = {"first": "born", "usual_gap": "usual"} | {
    name: name for name in ("last", "previous", "first_times", "pauses", "resumed", "is_silent")
}


@dataclass(slots=True)
class Cadence:
    """Learns from a stream's times alone how long its gaps are, and when it usually pauses.

    Attributes:
        last: The time of the latest record.
        previous: The time of the one before.
        first: The time of the first.
        first_times: All the times, until there are enough to go by; then None.
        usual_gap: The longest ordinary gap, which fades.
        pauses: The start and end of the latest gaps that were not ordinary.
        resumed: When the latest silence ended that no usual pause explained.
        is_silent: Whether its owner has found it overdue since the latest record.

    >>> cadence = Cadence.at(0)
    >>> any(cadence.observe(300 * n) for n in range(100)), cadence.due() - cadence.last
    (False, 1200.0)
    """

    last: float
    previous: float
    first: float
    first_times: list[float] | None
    usual_gap: float = 0.0
    pauses: list[tuple[float, float]] = field(default_factory=list)
    resumed: float | None = None
    is_silent: bool = False

    @classmethod
    def at(cls, time: float) -> "Cadence":
        """Of a stream whose first record has this time."""
        return cls(time, time, time, [time])

    @classmethod
    def from_plain(cls, data: dict[str, Any]) -> "Cadence":
        return cls(**{name: data[stored] for name, stored in _STORED.items()})

    def to_plain(self) -> dict[str, Any]:
        return {stored: getattr(self, name) for name, stored in _STORED.items()}

    @property
    def timeout(self) -> float:
        """The longest gap that is no silence at any hour."""
        return max(_MARGIN * self.usual_gap, _LEAST_TIMEOUT)

    @property
    def reached(self) -> float:
        """The latest time that is beyond doubt. One after a long gap may be a wild one."""
        return self.last if self.last - self.previous <= self.timeout else self.previous

    def due(self) -> float:
        """The time after which the stream is silent, unless it has had another record."""
        if self.first_times is not None:
            return math.inf
        due = self.last + self.timeout
        while self.pauses and due < self.last + WEEK and (end := self._usual_pause_end(due)) > due:
            due = end + self.timeout
        return due

    def observe(self, time: float) -> bool:
        """Learn from a record's time, and say whether it was overdue."""
        gap, was_silent, self.is_silent = time - self.last, self.is_silent, False
        if gap <= 0:
            if self.reached <= time < self.last:
                self.pauses = [pause for pause in self.pauses if pause[1] < time]
                self.last = time
            return False
        is_overdue = False
        if self.first_times is not None:
            self.first_times.append(time)
        elif gap == self.usual_gap and not was_silent:
            pass  # the common case, which teaches nothing
        elif gap > self.timeout:
            is_overdue = time > self.due()
            if is_overdue:
                self._resume(time, gap)
            if gap < WEEK:
                self.pauses = [*self.pauses[1 - _MAX_PAUSES :], (self.last, time)]
        elif was_silent:  # Its records came late, by who knows how much.
            self._resume(time, HOUR)
        else:
            self._learn(gap)
        self.previous, self.last = self.last, time
        if self.first_times is not None and len(self.first_times) >= _FIRST_TIMES:
            self._start(sorted(set(self.first_times)))
        return is_overdue

    def observe_regular(self, times: "NDArray") -> bool:
        """`observe` for each time, if all come after just the usual gap. Says whether so."""
        if self.first_times is not None or self.is_silent or times[0] - self.last != self.usual_gap:
            return False
        if (times[1:] - times[:-1] != self.usual_gap).any():
            return False
        self.previous, self.last = [self.last, *times[-2:].tolist()][-2:]
        return True

    def _start(self, times: list[float]) -> None:
        """Go through the first times again, now that their typical gap is known."""
        self.usual_gap = median(later - time for time, later in pairwise(times))
        self.first_times, self.first, self.last = None, times[0], times[0]
        for time in times:
            self.observe(time)

    def _learn(self, gap: float) -> None:
        """One gap can at most double the timeout. A slow stream's memory is counted in gaps."""
        faded = self.usual_gap * 0.5 ** (min(gap, HOUR) / _HALF_LIFE)
        self.usual_gap = max(faded, min(gap, 2 * self.timeout / _MARGIN))

    def _resume(self, time: float, gap: float) -> None:
        if self.resumed is not None and self.last - self.resumed < _RECURRENCE:
            self._learn(gap)
        self.resumed = time

    def _usual_pause_end(self, time: float) -> float:
        """Until when the stream paused from this hour on, on half of the latest days or weeks."""
        ends = [time]
        for cycle, turns in _CYCLES:
            ages = [cycle * n for n in range(1, turns + 1) if time - cycle * n >= self.first]
            if ages:
                votes = sorted(self._pause_end(time - age) + age for age in ages)
                ends.append(votes[len(votes) // 2])
        return max(ends)

    def _pause_end(self, time: float) -> float:
        for start, end in reversed(self.pauses):
            slack = min(_SLACK * (end - start), _MOST_SLACK)
            if start - slack <= time < end + slack:
                return end + slack
        return -math.inf
