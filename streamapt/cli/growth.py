"""Noticing the features that only grow, whose rate says more than their level."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from streamapt.records import Record
from streamapt.service.keys.block_scoring import Run

# Enough to tell for every series of a large export, and a fraction of a second's work.
_VALUES_TO_SEE = 200_000
_LEAST_RISES = 20
# A counter falls only when its process restarts, and then to near zero.
_RISES_PER_RESTART = 50


@dataclass(slots=True)
class _Steps:
    latest: float
    rises: int = 0
    restarts: int = 0
    has_fallen: bool = False

    def see(self, value: float) -> None:
        self.rises += value > self.latest
        self.restarts += 0 <= value < self.latest / 2
        self.has_fallen |= value < 0 or self.latest / 2 <= value < self.latest
        self.latest = value


class Growth:
    """Looks at the first values of a scan, except those of a key's `declared` counters."""

    def __init__(self, declared: Callable[[str | None], Collection[str]]) -> None:
        self._declared = declared
        self._steps: dict[tuple[str | None, str], _Steps] = {}
        self._to_see = _VALUES_TO_SEE

    def add(self, record: Record) -> None:
        if self._to_see <= 0:
            return
        self._to_see -= len(record.values)
        for name, value in record.values.items():
            if isinstance(value, float) and name not in record.counters:
                self._follow(record.key, name, [value])

    def add_runs(self, runs: Sequence[Run]) -> None:
        """`add` for each record of one block."""
        if self._to_see <= 0:
            return
        n_parts, width = runs[-1].part + 1, len(runs[0].names)
        for run in runs:
            seen = run.values[(run.rows * n_parts + run.part) * width < self._to_see]
            for name, values in zip(run.names, seen.T, strict=True):
                self._follow(run.key, name, values[~np.isnan(values)].tolist())
        self._to_see -= sum(run.values.size for run in runs)

    def counters(self) -> list[str]:
        """The features that behave as counters for some key."""
        found = {
            name
            for (key, name), steps in self._steps.items()
            if steps.rises >= max(_LEAST_RISES, _RISES_PER_RESTART * steps.restarts)
            and not steps.has_fallen
            and name not in self._declared(key)
        }
        return sorted(found)

    def _follow(self, key: str | None, name: str, values: list[float]) -> None:
        if not values:
            return
        steps = self._steps.get((key, name))
        if steps is None:
            steps = self._steps[key, name] = _Steps(values[0])
        for value in values:
            if steps.has_fallen:
                return
            steps.see(value)
