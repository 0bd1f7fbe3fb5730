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
from streamapt.service.keys.notes import Finding, Member, Page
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

    With `--incidents` the pages of an incident have the same labels, and so are one alert.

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
        self._has_changed, self._now = True, 0.0
        pager.expect(partition)

    def prepare(self, commit: Commit) -> None:
        self._options, self._now = self._pager.options, time.time()
        if not self._options.peers:  # They would be stale by the time that anybody is paged.
            for key in list(self._pages):
                self._store(key, [])
            return
        self._tidy()
        changes = commit.changes
        oldest = self._now - _OLDEST if commit.is_behind else -math.inf
        # A finding that is over already still pages, if it is news.
        by_incident = self._options.by_incident
        news = changes.grouped if by_incident else [finding for finding, _ in changes.raised]
        over = {id(each): each for each in news if each.outcome and each.onset.noticed >= oldest}
        for finding in ({id(each): each for each in changes.ended} | over).values():
            self._follow(finding, may_open=id(finding) in over)
        for key in changes.keys & commit.ledger.open.keys():
            is_recent = (self._tracked[key].last_seen or 0.0) >= oldest
            for finding in self._tracked[key].findings.values():
                self._follow(finding, is_recent and bool(finding.incident or not by_incident))

    def publish(self, commit: Commit) -> None:
        if self._has_changed:
            self._has_changed = False
            self._pager.show(self._partition, [p for pages in self._pages.values() for p in pages])

    def _tidy(self) -> None:
        """Drop the pages whose end has arrived, and deal with incidents that have been split."""
        settled = self._pager.settled()
        for key, pages in list(self._pages.items()):
            kept = [page for page in pages if page.identity not in settled] if settled else pages
            self._store(key, [page for page in map(self._at_home, kept) if page])

    def _at_home(self, page: Page) -> Page | None:
        """The copy that has an incident's first partition sends its alert, and may resolve it.

        So what is open of it in any other copy has to be an alert of its own.
        """
        if page.home is None or self._pager.has(page.home):
            return page
        labels = {**page.labels, "partition": str(self._partition)}
        return None if page.ended else page._replace(labels=labels, home=None)

    def _follow(self, finding: Finding, may_open: bool) -> None:
        """Open, reword or end a finding's page."""
        if not finding.pages:
            return
        pages, tracked = list(self._pages.get(finding.key, ())), self._tracked.get(finding.key)
        page = next((p for p in pages if p.ended is None and p.view == finding.view), None)
        if page is not None:
            pages.remove(page)
        elif may_open and tracked and (page := self._at_home(self._opened(finding, tracked))):
            pages = _without_repeats(pages)
        else:
            return
        if tracked:
            page = self._reworded(page, finding, tracked)
        if finding.outcome:
            page = page._replace(ended=self._now, outcome=finding.outcome)
        self._store(finding.key, sorted([*pages, page], key=lambda page: (page.opened, page.view)))

    def _opened(self, finding: Finding, tracked: KeyState) -> Page:
        """Its labels stay as they are now, since Alertmanager would take others for a new alert."""
        labels, member, home = _LABELS | {"query": self._source}, None, None
        if self._options.by_incident and (incident := finding.incident):
            labels |= {**incident.labels, "kind": finding.kind, "incident": incident.name}
            member, home = Member(*finding.rank, finding.view), incident.partition
        else:
            own = series_labels(finding.key, tracked.labels, tracked.settings)
            labels |= alert_labels(own, tracked.settings) | finding.labels()
        labels = {name: text for name, text in labels.items() if text}
        return Page(labels, {}, "", self._now, member=member, home=home)

    def _reworded(self, page: Page, finding: Finding, tracked: KeyState) -> Page:
        texts = {"summary": finding.summary, "description": finding.description}
        link, since, bar = "", finding.since, self._options.critical
        if (query := tracked.settings.query) and since is not None:
            link = graph_link(query, tracked.labels, since, tracked.last_seen or since)
        is_critical = bar and finding.severity >= bar and page.labels.get("severity") == "warning"
        return page._replace(
            annotations={name: text for name, text in texts.items() if text},
            link=link,
            severity=finding.severity,
            critical_since=page.critical_since or (self._now if is_critical else None),
        )

    def _store(self, key: Key, pages: list[Page]) -> None:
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


def _without_repeats(pages: list[Page]) -> list[Page]:
    """The first page of each alert, so that a key which flaps while no peer answers keeps few."""
    first: dict[object, Page] = {}
    for page in pages:
        kind = page.identity[0], page.view, page.critical_since is None, page.ended is None
        first.setdefault(kind, page)
    return list(first.values())
