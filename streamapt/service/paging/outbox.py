"""The pages that one partition owes to Alertmanager.

A page is stored in its key's notes, in the commit that has its alert, and stays there until
Alertmanager has taken its end. So whoever has the state next goes on with it: a crash, a restart
or a rebalance neither loses a page nor resolves one.
"""

import math
import time
from collections.abc import Iterable, Mapping, Sequence

from streamapt.detect.results import Alert
from streamapt.prometheus.links import graph_link
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.state import Key, KeyState, Page
from streamapt.service.metrics import troubles
from streamapt.service.metrics.labels import alert_labels, series_labels
from streamapt.service.metrics.troubles import Finding
from streamapt.service.paging.pager import Pager

# As the shipped rule has them, so that one set of routes serves both ways of paging.
_LABELS = {"alertname": "StreamaptAnomaly", "severity": "warning"}


class Outbox:
    """Before each commit call `review` and `tidy`, and after it `publish`.

    Args:
        partition: What the pager knows these pages by.
        source: The `query` label of keys that have no query, which tells services apart.
    """

    def __init__(
        self, pager: Pager, partition: int, checkpointer: Checkpointer, source: str = ""
    ) -> None:
        self._pager, self._partition, self._checkpointer, self._source = (
            pager,
            partition,
            checkpointer,
            source,
        )
        self._tracked = checkpointer.monitors.tracked
        self._pages = {key: each.pages for key, each in self._tracked.items() if each.pages}
        self._has_changed = True

    @property
    def keys(self) -> list[Key]:
        """Those that have a page."""
        return list(self._pages)

    def review(
        self,
        keys: Iterable[Key],
        raised: Mapping[Key, Sequence[Alert]],
        until: float = -math.inf,
        oldest: float = -math.inf,
    ) -> None:
        """Open and end the pages of some keys.

        Args:
            raised: The alerts since the last commit. One that is over already still pages.
            until: The record time up to which these keys have had all their records. Only that
                tells that a key is gone, so an input that stops resolves nothing.
            oldest: What was last seen before this record time is too old to page for.
        """
        for key in keys:
            tracked, alerts = self._tracked.get(key), raised.get(key, ())
            if tracked and (alerts or key in self._pages or tracked.monitor.episode):
                self._store(key, self._reviewed(key, tracked, alerts, until, oldest))

    def tidy(self) -> None:
        """Drop the pages whose end has arrived, and end those of keys that are no more."""
        settled = self._pager.settled(self._partition)
        for key, pages in list(self._pages.items()):
            tracked = self._tracked.get(key)
            if tracked is None or tracked.pages is not pages:
                pages = [_ended(page, "is no longer watched") for page in pages]
            self._store(key, [page for page in pages if page.identity not in settled])

    def publish(self) -> None:
        """Hand what is committed to the pager."""
        if self._has_changed:
            self._has_changed = False
            self._pager.show(self._partition, [p for pages in self._pages.values() for p in pages])

    def _reviewed(
        self, key: Key, tracked: KeyState, alerts: Sequence[Alert], until: float, oldest: float
    ) -> list[Page]:
        seen = tracked.last_seen or 0.0
        until = max(until, seen, *(alert.time or 0.0 for alert in alerts))
        found = list(troubles.lasting(key, tracked, self._checkpointer.monitors.key_idle))
        lasting = {each.trouble.view: each for each in _paging(found) if each.lapses_at > until}
        lapsed = {each.trouble.view for each in _paging(found)} - lasting.keys()
        told = [troubles.raised(key, tracked, a) for a in alerts if (a.time or seen) >= oldest]
        over = {each.trouble.view: each for each in _paging(told)}

        pages = []
        for page in self._pages.get(key, ()):
            view = page.labels.get("view", "")
            if page.ended is None:
                over.pop(view, None)
                if finding := lasting.pop(view, None):
                    page = page._replace(**_texts(tracked, finding))
                else:
                    page = _ended(page, _outcome(tracked, view, view in lapsed))
            pages.append(page)
        for view, finding in (over | lasting if seen >= oldest else over).items():
            page = self._opened(key, tracked, finding)
            if view not in lasting:
                page = _ended(page, _outcome(tracked, view, view in lapsed))
            pages = [*(each for each in pages if each.labels != page.labels), page]
        return pages

    def _opened(self, key: Key, tracked: KeyState, finding: Finding) -> Page:
        """Its labels stay as they are now, since Alertmanager would take others for a new alert."""
        own = series_labels(key, tracked.labels, tracked.settings)
        labels = _LABELS | {"query": self._source} | alert_labels(own, tracked.settings)
        labels = {name: text for name, text in (labels | finding.trouble.labels()).items() if text}
        return Page(labels, opened=time.time(), **_texts(tracked, finding))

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


def _paging(findings: Iterable[Finding]) -> list[Finding]:
    return [finding for finding in findings if finding.trouble.kind == "point"]


def _texts(tracked: KeyState, finding: Finding) -> dict:
    annotations, link = {"summary": finding.summary}, ""
    if not finding.trouble.view and (said := tracked.said.get("point")):
        annotations["description"] = said.message
    if (query := tracked.settings.query) and finding.since is not None:
        link = graph_link(query, tracked.labels, finding.since, tracked.last_seen or finding.since)
    return {"annotations": annotations, "link": link}


def _outcome(tracked: KeyState, view: str, has_lapsed: bool) -> str:
    if has_lapsed:
        return "no longer reports"
    if view:
        return "reports again"
    return (tracked.ended and tracked.ended.outcome) or "is no longer watched"


def _ended(page: Page, outcome: str) -> Page:
    return page if page.ended is not None else page._replace(ended=time.time(), outcome=outcome)
