"""One feature's recent past, read out of a monitor's state for an explanation."""

from functools import cached_property
from typing import Any

import numpy as np

from streamapt.detect.expect.forecast import RHYTHMIC
from streamapt.detect.expect.slots import slots_of
from streamapt.detect.explain import traffic
from streamapt.detect.features import Features
from streamapt.detect.numeric import in_order
from streamapt.detect.results import Interval, Range, or_none
from streamapt.detect.state import TRAIL, State
from streamapt.model.likelihood import Floats

_RHYTHMS = (" for the time of day", " for the time of week", " for this part of its cycle")
_MODE = 1.5  # A mode is the values that are up to this many times as far as the nearest.
_MOSTLY = 0.5  # The week is named if it has this weight beyond the day.


class Recall:
    def __init__(self, state: State, features: Features, f: int) -> None:
        self.record, self._ring = state.features[f], state.rings[f]
        self.filters = state.readings[f].filters
        self.name, self.categories = features.names[f], features.categories.get(f)
        self.n = int(self.record.fit.n)

    @property
    def subject(self) -> str:
        """What a sentence calls it."""
        return f"the rate of {self.name}" if self.record.counter.counts else self.name

    @cached_property
    def values(self) -> Floats:
        """The latest values, oldest first."""
        return in_order(self._ring, self.n)

    @property
    def extent(self) -> Interval:
        """The lowest and the highest value that it is known to have had."""
        baseline = self.record.baseline
        is_unmapped = slots_of(baseline.laps) >= self.record.former.since
        known = np.r_[self.values, baseline.means[(baseline.laps > 0) & is_unmapped]]
        return float(known.min()), float(known.max())

    @property
    def value(self) -> float | str:
        x = float(self._ring[(self.n - 1) % len(self._ring)])
        return self.categories.label(int(x)) if self.categories else x

    @property
    def when(self) -> str:
        """What its usual value depends on, if anything."""
        rhythms = self.record.forecast.rhythms
        daily, weekly, cyclic = parts = rhythms.weights * rhythms.cross
        if parts.sum() <= RHYTHMIC * rhythms.square:
            return ""
        return _RHYTHMS[2 if cyclic > daily + weekly else int(rhythms.weights[1] > _MOSTLY)]

    def modes_around(self, x: float) -> Interval:
        """The middles of the usual values just below and just above one that lies in a gap."""
        fit, anchor = self.record.fit, self.record.anchor
        known = np.r_[self.values, fit.low, fit.high] - x
        known = known[np.abs(known) > max(anchor.gap_high - anchor.gap_low, 0.0) / 4]
        below, above = (known[known * side > 0] * side for side in (-1, 1))
        down, up = (
            float(np.median(gaps[gaps <= _MODE * gaps.min()])) if len(gaps) else 0.0
            for gaps in (below, above)
        )
        return x - down, x + up

    def place(self, age: int) -> tuple[int, float | None]:
        """The index and time of the value so many back, extrapolated if it is no longer kept."""
        indices, times = (in_order(x, self.n) for x in (self.record.indices, self.record.times))
        if age <= TRAIL:
            return int(indices[-age]), or_none(times[-age])
        beyond = (age - TRAIL) / (TRAIL - 1)
        index = indices[0] - round(beyond * (indices[-1] - indices[0]))
        time = times[0] - (age - TRAIL) * self.record.cadence.interval
        return max(int(index), 0), or_none(time)

    def range(self, span: Interval, before: Floats, after: Floats, states: Interval) -> Range:
        where: dict[str, Any] = {"low": span[0], "high": span[1]}
        if self.categories:
            where = {"category": self.categories.label(int(span[0]))}
        return Range(
            feature=self.name,
            share_before=traffic.share(before, span),
            share_after=traffic.share(after, span),
            state_before=states[0],
            state_after=states[1],
            **where,
        )
