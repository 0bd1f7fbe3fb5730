"""The pages that one engine owes to Alertmanager.

A page is stored in its key's notes, in the commit that opens its finding, and stays there until
Alertmanager has taken its end. So whoever has the state next goes on with it: a crash, a restart
or a rebalance neither loses a page nor resolves one.
"""

import math
import time

from streamapt.durations import DAY
from streamapt.prometheus.links import graph_link
from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.keys.notes import Finding, Page
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.metrics.labels import alert_labels, series_labels
from streamapt.service.paging.pager import Pager

# As the shipped rule has them, so that one set of routes serves both ways of paging.
_LABELS = {"alertname": "StreamaptAnomaly", "severity": "warning"}
# A new group may start on weeks of input. While it catches up, what is older wakes nobody.
_OLDEST = DAY


class Outbox(Sink):
    """Keeps a page for each of the ledger's episodes and silences. Make it once keys are restored.

    Args:
        partition: What the pager knows these pages by.
        source: The `query` label of keys that have no query, which tells services apart.
    """

    def __init__(
        self, pager: Pager, partition: int, checkpointer: Checkpointer, source: str = ""
    ) -> None:
        self._pager, self._partition, self._source = pager, partition, source
        self._checkpointer, self._tracked = checkpointer, checkpointer.monitors.tracked
        self._pages = {key: each.pages for key, each in self._tracked.items() if each.pages}
        self._has_changed = True

    def prepare(self, commit: Commit) -> None:
        changes, progress = commit.changes, commit.ledger.progress
        oldest = time.time() - _OLDEST if progress and progress.is_behind else -math.inf
        # A finding that is over already still pages, if its alert is of this commit.
        recent = {id(each) for each, when in changes.raised if when is None or when >= oldest}
        for finding in changes.ended:
            self._follow(finding, may_open=id(finding) in recent)
        for key in changes.keys & commit.ledger.open.keys():
            tracked = self._tracked[key]
            for finding in tracked.findings.values():
                self._follow(finding, may_open=(tracked.last_seen or 0.0) >= oldest)
        if settled := self._pager.settled(self._partition):
            for key, pages in list(self._pages.items()):
                self._store(key, [page for page in pages if page.identity not in settled])

    def publish(self, commit: Commit) -> None:
        if self._has_changed:
            self._has_changed = False
            self._pager.show(self._partition, [p for pages in self._pages.values() for p in pages])

    def _follow(self, finding: Finding, may_open: bool) -> None:
        """Open, reword or end a finding's page."""
        if not finding.pages:
            return
        pages, tracked = list(self._pages.get(finding.key, ())), self._tracked.get(finding.key)
        page = next((p for p in pages if p.ended is None and p.view == finding.view), None)
        if page is None and may_open and tracked:
            page = self._opened(finding, tracked)
        if page is None:
            return
        if tracked:
            page = page._replace(annotations=_annotations(finding), link=_link(finding, tracked))
        if finding.outcome:
            page = page._replace(ended=time.time(), outcome=finding.outcome)
        self._store(finding.key, [*(each for each in pages if each.labels != page.labels), page])

    def _opened(self, finding: Finding, tracked: KeyState) -> Page:
        """Its labels stay as they are now, since Alertmanager would take others for a new alert."""
        own = series_labels(finding.key, tracked.labels, tracked.settings)
        labels = _LABELS | {"query": self._source} | alert_labels(own, tracked.settings)
        labels = {name: text for name, text in (labels | finding.labels()).items() if text}
        return Page(labels, {}, "", opened=time.time())

    def _store(self, key: Key, pages: list[Page]) -> None:
        pages.sort(key=lambda page: page.opened)
        if pages == self._pages.get(key, []):
            return
        self._has_changed = True
        if pages:
            self._pages[key] = pages
        else:
            del self._pages[key]
        if tracked := self._tracked.get(key):
            tracked.pages = pages
            self._checkpointer.note_change(key)


def _annotations(finding: Finding) -> dict[str, str]:
    texts = {"summary": finding.summary, "description": finding.description}
    return {name: text for name, text in texts.items() if text}


def _link(finding: Finding, tracked: KeyState) -> str:
    if (query := tracked.settings.query) is None or finding.since is None:
        return ""
    return graph_link(query, tracked.labels, finding.since, tracked.last_seen or finding.since)
