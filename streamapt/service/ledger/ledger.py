"""Opening, following and ending each key's findings.

Findings open and end with the engine's events, in their order. Before each commit a review catches
what no event tells: a fault that has grown, a key that reports again, and a key that is gone. They
are stored in their key's notes in that same commit, so a restart and `streamapt state` find them.
"""

import math
import time
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass, field

from streamapt.detect.results import Alert, Episode
from streamapt.service.keys.ends import Event
from streamapt.service.keys.notes import EPISODE, Finding
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.ledger import findings
from streamapt.service.ledger.incidents import Incidents
from streamapt.service.ledger.progress import Progress

GONE, RETURNED, UNWATCHED = "no longer reports", "reports again", "is no longer watched"


@dataclass
class Changes:
    """What one commit does to the ledger.

    Attributes:
        keys: Those whose open findings were looked at, and may have changed.
        raised: Each alert, after its finding, which may have ended already.
        ended: In order.
        grouped: Those that were given their incident, in order. They too may have ended.
    """

    keys: set[Key] = field(default_factory=set)
    raised: list[tuple[Finding, Alert]] = field(default_factory=list)
    ended: list[Finding] = field(default_factory=list)
    grouped: list[Finding] = field(default_factory=list)


class Ledger:
    """The open findings of one engine's keys. Give it each event, and `review` before a commit.

    Attributes:
        open: The keys that have any, whose `findings` they are.
        progress: That of a live source. With none, nothing lapses and incidents wait for `close`.
    """

    def __init__(
        self,
        checkpointer: Checkpointer,
        progress: Progress | None = None,
        incidents: Incidents | None = None,
    ) -> None:
        self.open: dict[Key, KeyState] = {}
        self.progress = progress
        self._checkpointer, self._monitors = checkpointer, checkpointer.monitors
        self._incidents, self._changes = incidents or Incidents(), Changes()
        self._lapses_at: dict[Key, float] = {}  # when the first of a key's findings does
        self._silent_at: dict[Key, float] = {}  # as found in this commit, which shows time passing
        self._unreviewed: set[Key] = set()
        checkpointer.on_expire = self._forget

    def __iter__(self) -> Iterator[Finding]:
        return (each for tracked in self.open.values() for each in tracked.findings.values())

    def resume(self) -> None:
        """Go on with the restored keys, whose findings may differ if their settings do."""
        tracked = self._monitors.tracked
        self.open = {key: each for key, each in tracked.items() if each.findings}
        self._incidents.remember(each.incident for each in tracked.values() if each.incident)
        for each in tracked.values():
            for finding in (*each.ungrouped, *each.findings.values()):
                if finding.pages and finding.incident is None:
                    self._incidents.add(finding, each.settings.labels)
        newest = max((each.last_seen or 0.0 for each in tracked.values()), default=0.0)
        newest = min(newest, time.time())
        for key, each in tracked.items():
            self._review(key, each, -math.inf, opens_after=max(newest, self._reached(key, each)))

    def reword(self) -> None:
        """Hold what is open against the keys' new settings."""
        for key, tracked in list(self.open.items()):
            self._review(key, tracked, -math.inf, opens_after=math.inf)

    def take(self, key: Key, event: Event) -> None:
        """Enter an alert, or the end of an episode."""
        if (tracked := self._monitors.tracked.get(key)) is None:
            return
        self._unreviewed.add(key)
        if isinstance(event, Alert):
            self._take_alert(key, tracked, event)
        elif finding := tracked.findings.get(EPISODE):
            self._end(tracked, finding, event.outcome or UNWATCHED, event)

    def look_at(self, keys: Iterable[Key]) -> None:
        """Have the next review take these keys for having had a record."""
        self._unreviewed.update(keys)

    def review(self, heard: Collection[Key], is_behind: bool) -> Changes:
        """Bring the findings up to date, given the keys that had a record since the last review."""
        tracked, due = self._monitors.tracked, self._unreviewed
        states = {key: tracked[key] for key in heard if key in tracked}
        if self.progress is not None:
            self.progress.hear(states.values(), is_behind)
            due.update(
                key
                for key, each in self.open.items()
                if self._lapses_at.get(key, math.inf) <= self._reached(key, each)
            )
        due.update(key for key, each in states.items() if each.findings or each.monitor.episode)
        for key in sorted(due & tracked.keys(), key=lambda key: key or ""):
            reached = self._reached(key, tracked[key])
            self._review(key, tracked[key], reached, opens_after=reached)
        self._group(-math.inf if self.progress is None else self.progress.complete_to)
        changes, self._changes = self._changes, Changes()
        self._unreviewed, self._silent_at = set(), {}
        return changes

    def close(self) -> None:
        """The input has ended, so the next commit has every finding's incident."""
        self._group(math.inf)

    def _group(self, until: float) -> None:
        grouped = list(self._incidents.group(until))
        self._changes.grouped += grouped
        for key, incident in {finding.key: finding.incident for finding in grouped}.items():
            if tracked := self._monitors.tracked.get(key):
                tracked.ungrouped = [each for each in tracked.ungrouped if each.incident is None]
                tracked.incident = incident
                self._changes.keys.add(key)
                self._checkpointer.note_change(key)

    def _take_alert(self, key: Key, tracked: KeyState, alert: Alert) -> None:
        new = findings.of_alert(key, tracked, alert)
        known = tracked.findings.get(new.slot)
        if known and new.view and not (tracked.presence and len(tracked.presence.absences) > 1):
            self._end(tracked, known, RETURNED)  # It is not among what is still silent.
        self._changes.raised.append((self._enter(tracked, new), alert))
        if new.view and alert.time is not None:
            self._silent_at[key] = alert.time

    def _reached(self, key: Key, tracked: KeyState) -> float:
        if self.progress is None:
            return -math.inf
        return max(self.progress.reached(key, tracked), self._silent_at.get(key, -math.inf))

    def _review(self, key: Key, tracked: KeyState, reached: float, opens_after: float) -> None:
        """End what has lapsed by `reached`, and open nothing that has by `opens_after`."""
        unconfirmed, first_lapse = dict(tracked.findings), math.inf
        seen = tracked.last_seen or -math.inf
        for now, lapses_at in findings.current(key, tracked, self._monitors.key_idle):
            known = unconfirmed.pop(now.slot, None)
            if lapses_at > max(seen, reached if known else opens_after):
                self._enter(tracked, now)
                first_lapse = min(first_lapse, lapses_at)
            elif known:
                self._end(tracked, known, GONE)
        for finding in unconfirmed.values():
            self._end(tracked, finding, RETURNED if finding.view else UNWATCHED)
        if tracked.findings:
            self._lapses_at[key] = first_lapse
            self._changes.keys.add(key)

    def _enter(self, tracked: KeyState, now: Finding) -> Finding:
        finding = tracked.findings.setdefault(now.slot, now)
        if finding is now and now.pages:
            self._incidents.add(now, tracked.settings.labels)
        if finding is now or finding.follow(now):
            self.open[now.key] = tracked
            self._checkpointer.note_change(now.key)
        return finding

    def _end(
        self, tracked: KeyState, finding: Finding, outcome: str, episode: Episode | None = None
    ) -> None:
        finding.outcome = outcome
        if finding.slot == EPISODE and (episode := episode or tracked.monitor.episode):
            finding.severity, finding.episode = episode.peak, episode
            finding.index, finding.since = episode.since, episode.since_time
        del tracked.findings[finding.slot]
        if finding.pages and finding.incident is None:
            tracked.ungrouped.append(finding)
        if not tracked.findings:
            del self.open[finding.key]
            self._lapses_at.pop(finding.key, None)
        self._changes.ended.append(finding)
        self._checkpointer.note_change(finding.key)

    def _forget(self, key: Key) -> None:
        if tracked := self.open.get(key):
            for finding in list(tracked.findings.values()):
                self._end(tracked, finding, UNWATCHED)
