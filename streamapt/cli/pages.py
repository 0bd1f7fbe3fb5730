"""How often a scan would have paged, and how often with a higher bar."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from itertools import pairwise
from operator import attrgetter
from statistics import median
from typing import NamedTuple

from streamapt.cli.summary import plural
from streamapt.detect.explain.wording import moment
from streamapt.detect.results import Episode
from streamapt.durations import DAY, HOUR, MINUTE, WEEK, spell_duration
from streamapt.records.record import listed
from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.notes import Finding
from streamapt.service.keys.state import Key

_RANK = attrgetter("rank")
_SEVERITIES = (2.0, 5.0, 10.0)
_DURATIONS = (2 * MINUTE, 10 * MINUTE, HOUR)
# A longer gap, in usual ones, is a wild time or a hole in the export, and is no time on call.
_LONGEST_GAP = 100


class _Page(NamedTuple):
    """What is kept of a finding. No bar applies to a silence, whose measures are infinite."""

    rank: tuple[float, float, str]
    key: Key
    since: str
    severity: float
    seconds: float


class Pages(Sink):
    """Counts the ledger's episodes and silences, and the incidents that they are in.

    Args:
        by_incident: Whether an incident is one page, or else each of its findings.
    """

    def __init__(self, monitors: KeyedMonitors, by_incident: bool) -> None:
        self._monitors, self._by_incident = monitors, by_incident
        self._incidents: dict[str, list[_Page]] = defaultdict(list)
        self.hours: set[float] = set()  # in which there was a record, counted from the epoch

    def publish(self, commit: Commit) -> None:
        changed = {id(each): each for each in (*commit.changes.ended, *commit.changes.grouped)}
        self.add(finding for finding in changed.values() if finding.outcome)

    def add(self, findings: Iterable[Finding]) -> None:
        """Some that have ended, or that are still open at the end of the input."""
        for finding in findings:
            if finding.incident is not None:
                since = moment(finding.index, finding.since, self._monitors.options["timezone"])
                measures = (math.inf,) * 2 if finding.view else self._measures(finding)
                page = _Page(finding.rank, finding.key, since, *measures)
                self._incidents[finding.incident.name].append(page)

    def facts(self) -> dict[str, str]:
        """Lines for the summary."""
        incidents = list(self._incidents.values())
        pages = incidents if self._by_incident else [[x] for each in incidents for x in each]
        return self._of_incidents(incidents) | self._weekly(pages)

    def _of_incidents(self, incidents: list[list[_Page]]) -> dict[str, str]:
        """Where each has one key, they say no more than the pages do."""
        if not incidents:
            return {}
        widest = max(incidents, key=lambda pages: len({page.key for page in pages}))
        first, n_keys = min(widest, key=_RANK), len({page.key for page in widest})
        if n_keys == 1 and not self._by_incident:
            return {}
        which = ", which" if len(incidents) == 1 else "; the widest"
        start = f"started with {first.key or '(no key)'} at {first.since}"
        return {"incidents": f"{len(incidents):,}{which} {start} and has {plural(n_keys, 'key')}"}

    def _weekly(self, pages: list[list[_Page]]) -> dict[str, str]:
        """Less than a day says nothing about a week."""
        if (span := self._span()) < DAY:
            return {}

        def weekly(count: int) -> str:
            rate = count * WEEK / span
            return f"{rate:.2g}" if rate < 10 else f"{rate:,.0f}"

        total, overrides = len(pages), self._monitors.overrides
        lines = {"pages": f"{weekly(total)} a week, from {total:,} in {spell_duration(span)}"}
        queries = [each.query.name for each in overrides.each if each.query]
        if len(queries) > 1:
            counts = Counter(overrides.query_of(min(each, key=_RANK).key) for each in pages)
            queries.sort(key=lambda query: -counts[query])
            lines["by query"] = listed([f"{weekly(counts[q])} for {q}" for q in queries])
        for label, option, measure, bars, spell in (
            ("graver", "min_severity", "severity", _SEVERITIES, "{:g}".format),
            ("longer", "min_duration", "seconds", _DURATIONS, spell_duration),
        ):
            reached = [max(getattr(page, measure) for page in each) for each in pages]
            tried = [
                f"{weekly(sum(each >= bar for each in reached))} at {spell(bar)}"
                for bar in bars
                if bar > (self._monitors.options[option] or 0)
            ]
            if total and tried:
                flag = option.replace("_", "-")
                lines[label] = f"--{flag} would leave about {', '.join(tried)}"
        return lines

    def _measures(self, finding: Finding) -> tuple[float, float]:
        tracked = self._monitors.tracked.get(finding.key)
        episode = finding.episode or (tracked.monitor.episode if tracked else None)
        return finding.severity, _lasted(episode) if episode else 0.0

    def _span(self) -> float:
        gaps = [later - hour for hour, later in pairwise(sorted(self.hours))]
        usual = median(gaps) if gaps else 0
        return HOUR * (usual + sum(gap if gap <= _LONGEST_GAP * usual else usual for gap in gaps))


def _lasted(episode: Episode) -> float:
    """The seconds of an episode's fault. Without times, a row counts as a minute."""
    if episode.last_time is None or episode.since_time is None:
        return ((episode.last or episode.since) - episode.since) * MINUTE
    return episode.last_time - episode.since_time
