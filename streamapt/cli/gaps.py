"""Noticing the gaps in a scan's keys, and the keys that went quiet before its end."""

import heapq

from streamapt.detect.explain.wording import moment
from streamapt.durations import spell_duration
from streamapt.records.block import Floats
from streamapt.service.keys.state import Key
from streamapt.service.silence.cadence import Cadence

_NAMED = 5
# Enough times to pay for the look at them, and few enough for one odd gap to cost little.
_STRETCH = 500


class Gaps:
    """Finds what `--silence auto` would alert on, for the first `max_keys` keys."""

    def __init__(self, max_keys: int, zone: str | None) -> None:
        self._max_keys, self._zone = max_keys, zone
        self._cadences: dict[Key, Cadence] = {}
        self._longest: list[tuple[float, float, str]] = []  # length, start and key
        self._count = 0

    def add(self, key: Key, time: float) -> None:
        cadence = self._cadences.get(key)
        if cadence is None:
            if len(self._cadences) < self._max_keys:
                self._cadences[key] = Cadence.at(time)
        elif cadence.observe(time):
            self._count += 1
            gap = time - cadence.previous, cadence.previous, key or ""
            self._longest = heapq.nlargest(_NAMED, [*self._longest, gap])

    def add_run(self, key: Key, times: Floats) -> None:
        """`add` for each time, but at once for a stretch that is perfectly regular."""
        for start in range(0, len(times), _STRETCH):
            stretch, cadence = times[start : start + _STRETCH], self._cadences.get(key)
            if not (cadence and cadence.observe_regular(stretch)):
                for time in stretch.tolist():
                    self.add(key, time)

    def facts(self) -> dict[str, str]:
        """Lines for the summary: the longest gaps, and the keys that went quiet last."""
        gaps = [
            f"{spell_duration(length)}{key and ' in '}{key} from {moment(0, start, self._zone)}"
            for length, start, key in self._longest
        ]
        end = max((cadence.reached for cadence in self._cadences.values()), default=0.0)
        quiet = [(c.last, key or "(no key)") for key, c in self._cadences.items() if c.due() < end]
        latest = [
            f"{key} since {moment(0, last, self._zone)}"
            for last, key in heapq.nlargest(_NAMED, quiet)
        ]
        return {"gaps": _some(gaps, self._count), "quiet": _some(latest, len(quiet))}


def _some(named: list[str], total: int) -> str:
    return ", ".join(named) + (f" and {total - len(named):,} more" if total > len(named) else "")
