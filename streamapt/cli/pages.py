"""How often a scan would have paged, and how often with a higher bar."""

import math
from collections import Counter
from collections.abc import Iterable
from functools import lru_cache
from itertools import pairwise
from operator import attrgetter
from statistics import median

import numpy as np

from streamapt import Monitor
from streamapt.detect.results import Episode
from streamapt.durations import DAY, HOUR, MINUTE, WEEK, spell_duration
from streamapt.records.record import listed
from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.notes import Finding
from streamapt.service.keys.state import KeyState

_SEVERITIES = (2.0, 5.0, 10.0)
_DURATIONS = (2 * MINUTE, 10 * MINUTE, HOUR)
# A longer gap, in usual ones, is a wild time or a hole in the export, and is no time on call.
_LONGEST_GAP = 100
_PROBE_ROWS = 600  # more than a monitor needs to warm up, and to see that a fault is over


class Pages(Sink):
    """Counts each of the ledger's episodes and silences as one page, as Alertmanager would."""

    def __init__(self, monitors: KeyedMonitors) -> None:
        self._monitors = monitors
        self._by_query: Counter[str] = Counter()
        self._graver, self._longer = dict.fromkeys(_SEVERITIES, 0), dict.fromkeys(_DURATIONS, 0)
        self.hours: set[float] = set()  # in which there was a record, counted from the epoch

    def publish(self, commit: Commit) -> None:
        self.count(commit.changes.ended)

    def count(self, findings: Iterable[Finding]) -> None:
        """Some that have ended, or that are still open at the end of the input."""
        for finding in filter(attrgetter("pages"), findings):
            severity = seconds = math.inf  # No bar applies to a silence.
            if not finding.view:
                severity, seconds = finding.severity, self._lasted(finding)
            self._by_query[self._monitors.overrides.query_of(finding.key)] += 1
            for counts, reached in (self._graver, severity), (self._longer, seconds):
                for bar in counts:
                    counts[bar] += reached >= bar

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
        for label, option, counts, spell in (
            ("graver", "min_severity", self._graver, "{:g}".format),
            ("longer", "min_duration", self._longer, spell_duration),
        ):
            least = self._monitors.options[option] or 0
            tried = [f"{weekly(n)} at {spell(bar)}" for bar, n in counts.items() if bar > least]
            if total and tried:
                flag = option.replace("_", "-")
                lines[label] = f"--{flag} would leave about {', '.join(tried)}"
        return lines

    def _lasted(self, finding: Finding) -> float:
        tracked = self._monitors.tracked.get(finding.key)
        episode = finding.episode or (tracked and tracked.monitor.episode)
        return _lasted(tracked, episode) if tracked and episode else 0.0

    def _span(self) -> float:
        gaps = [later - hour for hour, later in pairwise(sorted(self.hours))]
        usual = median(gaps) if gaps else 0
        return HOUR * (usual + sum(gap if gap <= _LONGEST_GAP * usual else usual for gap in gaps))


def _lasted(tracked: KeyState, episode: Episode) -> float:
    """The seconds of an episode's fault. Without times, a row counts as a minute."""
    n_rows = (
        tracked.monitor.n_seen - 1 if episode.until is None else episode.until
    ) - episode.since
    end = tracked.last_seen if episode.until is None else episode.until_time
    seconds = (
        n_rows * MINUTE if end is None or episode.since_time is None else end - episode.since_time
    )
    if episode.outcome != "recovered" or seconds <= 0:
        return seconds
    step = seconds / n_rows
    return step * (n_rows - _rows_to_recover(float(f"{min(step, WEEK):.2g}")))


@lru_cache(256)
def _rows_to_recover(step: float) -> int:
    """For how many rows a monitor keeps an episode open after a fault of no length, one spike."""
    values = np.sin(np.arange(2 * _PROBE_ROWS) ** 2)
    values[_PROBE_ROWS] = 1e6
    ended = Monitor().update_many(values, step * np.arange(len(values))).ended
    return next(((each.until or 0) - each.since for each in ended if each.since == _PROBE_ROWS), 0)
