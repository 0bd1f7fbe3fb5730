"""Keeping every Alertmanager told of the pages, from threads that nothing waits for.

Alertmanager keeps alerts only in memory and its peers do not share them. So each peer is told of
each alert, again and again, for as long as it fires.
"""

import logging
import math
import threading
import time
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from prometheus_client import CollectorRegistry, Counter

from streamapt.durations import MINUTE
from streamapt.prometheus.alertmanager import Alertmanager, NotPosted
from streamapt.prometheus.backoff import Backoff
from streamapt.service.keys.notes import Identity, Page
from streamapt.service.paging.dispatch import Dispatch
from streamapt.service.paging.options import Paging

log = logging.getLogger(__name__)

RESEND_INTERVAL = 30.0
# An end is repeated for this long, for a peer that was away or whose clock is behind.
_LINGER = 15 * MINUTE
_WARNING_INTERVAL = MINUTE
_TICK = 0.2
_BATCH = 64

# What a peer is told, and whether that is to be resolved.
_Message = tuple[Dispatch, bool]


@dataclass(eq=False)
class _Delivery:
    """How far a dispatch has got with each peer's URL. Times are by `time.monotonic`.

    Attributes:
        sent: What each peer took last, and when.
        firing_since: Since when each peer has had it firing as it is, with no failure.
        settled_at: When the first peer took its end.
    """

    dispatch: Dispatch
    sent: dict[str, tuple[_Message, float]] = field(default_factory=dict)
    firing_since: dict[str, float] = field(default_factory=dict)
    settled_at: float = math.inf


class Pager:
    """A context manager that posts what it is shown. Leaving it resolves nothing.

    An alert fires for the `hold` at least, since Alertmanager notifies nobody of one that comes
    and goes between two of its group's notifications.
    """

    def __init__(self, options: Paging, registry: CollectorRegistry) -> None:
        self.options = options
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._pages: dict[int, Sequence[Page] | None] = {}  # None until it has been restored
        self._settled: set[Identity] = set()
        self._deliveries: dict[frozenset, _Delivery] = {}
        self._is_stale = False
        self._threads: set[str] = set()  # the URLs that have one
        self._faults: dict[str, str] = {}
        self._errors = Counter(
            "streamapt_alertmanager_errors",
            "Posts that failed.",
            ["alertmanager"],
            registry=registry,
        )

    def __enter__(self) -> Self:
        self.configure(self.options)
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def configure(self, options: Paging) -> None:
        """Go by other options from now on. What a peer has been told still counts."""
        if not options.peers and (options.by_incident or options.critical):
            log.warning("--incidents and --critical do nothing without --alertmanager")
        with self._lock:
            self.options = options
            for url in {peer.url for peer in options.peers} - self._threads:
                self._threads.add(url)
                self._errors.labels(url)
                threading.Thread(target=self._keep_told, args=[url], daemon=True).start()

    def close(self) -> None:
        """Post no more. Partitions that leave from now on are taken to stay together."""
        self._closing.set()

    def health(self) -> str | None:
        """What is wrong with the pager itself. A peer that is down is not."""
        return next((f"paging fails: {fault}" for fault in self._faults.copy().values()), None)

    def expect(self, partition: int) -> None:
        """End no incident until a partition has shown its pages, as it may have a part in it."""
        with self._lock:
            self._pages.setdefault(partition, None)

    def has(self, partition: int) -> bool:
        """Whether a partition is this process's."""
        return partition in self._pages

    def show(self, partition: int, pages: Sequence[Page]) -> None:
        """Take all the pages that a partition has now."""
        with self._lock:
            self._pages[partition], self._is_stale = pages, True

    def settled(self) -> set[Identity]:
        """The pages whose end a peer has taken."""
        with self._lock:
            return self._settled.copy()

    def leave(self, partition: int) -> None:
        """Stop posting a partition's pages, which its next owner continues."""
        with self._lock:
            if self._closing.is_set():
                return
            for page in self._pages.pop(partition, None) or ():
                # What is left of an incident is held until that owner has paged for the rest.
                if page.member and (delivery := self._deliveries.get(page.identity[0])):
                    delivery.firing_since.clear()
                    delivery.sent.clear()
            self._is_stale = True

    def _keep_told(self, url: str) -> None:
        backoff, posted_at, warned_at, is_failing = Backoff(), -math.inf, -math.inf, False
        while not self._closing.wait(max(backoff.seconds_left, _TICK)) and (
            peer := self._peer(url)
        ):
            now = time.monotonic()
            try:
                due = self._due(url)
                if not (due or is_failing) and now - posted_at < RESEND_INTERVAL:
                    continue
                # Even with nothing to say, so that a wrong address shows before the first page.
                for start in range(0, len(due) or 1, _BATCH):
                    self._post(peer, due[start : start + _BATCH])
            except Exception as error:  # Whatever it is, giving up would end all paging.
                is_failing = True
                if warns := now - warned_at >= _WARNING_INTERVAL:
                    warned_at = now
                self._note_failure(url, error, backoff, warns)
            else:
                if is_failing or posted_at == -math.inf:
                    log.info("Alertmanager answers", extra={"alertmanager": url})
                self._faults.pop(url, None)
                backoff.reset()
                posted_at, is_failing = now, False

    def _peer(self, url: str) -> Alertmanager | None:
        """The peer with its present login, or None if its thread is to end."""
        with self._lock:
            if peer := next((each for each in self.options.peers if each.url == url), None):
                return peer
            self._threads.remove(url)
            self._faults.pop(url, None)
            self._forget(url)
            return None

    def _due(self, url: str) -> list[tuple[_Delivery, _Message]]:
        """What the peer has not heard lately."""
        now, due = time.monotonic(), []
        with self._lock:
            if self._is_stale:
                self._compose()
            for labels, each in list(self._deliveries.items()):
                if now - each.settled_at > _LINGER:
                    del self._deliveries[labels]
                    continue
                message = each.dispatch, self._is_over(each, now)
                sent, sent_at = each.sent.get(url, (None, now))
                if sent != message or now - sent_at >= RESEND_INTERVAL:
                    due.append((each, message))
        return due

    def _compose(self) -> None:
        """Have one delivery for each set of labels, whichever partitions its pages are in."""
        shown = [page for pages in self._pages.values() for page in pages or ()]
        self._settled &= {page.identity for page in shown}
        groups: dict[frozenset, list[Page]] = defaultdict(list)
        for page in shown:
            if page.identity not in self._settled and (page.home is None or self.has(page.home)):
                groups[page.identity[0]].append(page)
        deliveries = {
            labels: x for labels, x in self._deliveries.items() if x.settled_at < math.inf
        }
        for labels, pages in groups.items():
            dispatch, known = Dispatch.of(pages), self._deliveries.get(labels)
            if known is None or labels in deliveries:
                known = _Delivery(dispatch)
            elif dispatch.critical_since < known.dispatch.critical_since:
                known.firing_since.clear()  # The critical alert needs a hold of its own.
            known.dispatch = dispatch._replace(  # What was sent goes on, if its partition has left.
                opened=min(dispatch.opened, known.dispatch.opened),
                critical_since=min(dispatch.critical_since, known.dispatch.critical_since),
            )
            deliveries[labels] = known
        self._deliveries, self._is_stale = deliveries, False

    def _is_over(self, delivery: _Delivery, now: float) -> bool:
        if delivery.settled_at < math.inf:
            return True
        if delivery.dispatch.ended is None:
            return False
        if "incident" in delivery.dispatch.labels and None in self._pages.values():
            return False
        return any(now - since >= self.options.hold for since in delivery.firing_since.values())

    def _post(self, peer: Alertmanager, due: list[tuple[_Delivery, _Message]]) -> None:
        peer.post([each for _, (dispatch, is_over) in due for each in dispatch.notices(is_over)])
        now = time.monotonic()
        with self._lock:
            for delivery, (dispatch, is_over) in due:
                delivery.sent[peer.url] = (dispatch, is_over), now
                if delivery.settled_at == math.inf and (is_over or not delivery.firing_since):
                    _log_sent(dispatch, is_over)
                if not is_over:
                    delivery.firing_since.setdefault(peer.url, now)
                elif delivery.settled_at == math.inf:
                    delivery.dispatch, delivery.settled_at = dispatch, now
                    self._settled |= dispatch.pages
                    self._is_stale = True  # A page may have joined it during the post.

    def _note_failure(self, url: str, error: Exception, backoff: Backoff, warns: bool) -> None:
        self._errors.labels(url).inc()
        backoff.lengthen()
        with self._lock:
            self._forget(url)
        if isinstance(error, NotPosted):
            self._faults.pop(url, None)
            backoff.hold(error.retry_after)
            if warns:
                log.warning("cannot page; will try again", extra={"error": str(error)})
        else:
            self._faults[url] = type(error).__name__
            if warns:
                log.error("paging failed unexpectedly; will try again", exc_info=error)

    def _forget(self, url: str) -> None:
        """A peer that failed may have lost its alerts, before it notified anybody."""
        for delivery in self._deliveries.values():
            delivery.sent.pop(url, None)
            delivery.firing_since.pop(url, None)


def _log_sent(dispatch: Dispatch, is_over: bool) -> None:
    what = f"resolved a page as {dispatch.outcome}" if is_over else "sent a page"
    log.info(what, extra={"summary": dispatch.annotations.get("summary")})
