"""How often a scan would have paged."""

from collections import Counter
from itertools import pairwise
from statistics import median

from streamapt.durations import DAY, HOUR, WEEK, spell_duration
from streamapt.records.record import listed
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.state import Key

# A longer gap, in usual ones, is a wild time or a hole in the export, and is no time on call.
_LONGEST_GAP = 100


class Pages:
    """Counts each `point` alert as one page."""

    def __init__(self, monitors: KeyedMonitors) -> None:
        self._monitors = monitors
        self._by_query: Counter[str] = Counter()
        self.hours: set[float] = set()  # in which there was a record, counted from the epoch

    def add(self, key: Key) -> None:
        self._by_query[self._monitors.overrides.query_of(key)] += 1

    def facts(self) -> dict[str, str]:
        """Lines for the summary. Less than a day says nothing about a week."""
        total, span = self._by_query.total(), self._span()
        if span < DAY:
            return {}

        def weekly(count: int) -> str:
            rate = count * WEEK / span
            return f"{rate:.2g}" if rate < 10 else f"{rate:,.0f}"

        lines = {"pages": f"{weekly(total)} a week, from {total:,} in {spell_duration(span)}"}
        queries = [each.query.name for each in self._monitors.overrides.each if each.query]
        if len(queries) > 1:
            queries.sort(key=lambda query: -self._by_query[query])
            lines["by query"] = listed([f"{weekly(self._by_query[q])} for {q}" for q in queries])
        return lines

    def _span(self) -> float:
        gaps = [later - hour for hour, later in pairwise(sorted(self.hours))]
        usual = median(gaps) if gaps else 0
        return HOUR * (usual + sum(gap if gap <= _LONGEST_GAP * usual else usual for gap in gaps))
