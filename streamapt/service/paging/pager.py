"""Keeping every Alertmanager told of the pages, from threads that nothing waits for.

Alertmanager keeps alerts only in memory and its peers do not share them. So each peer is told of
each page, again and again, for as long as it fires.
"""

import logging
import math
import threading
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

from prometheus_client import CollectorRegistry, Counter

from streamapt.durations import HOUR, MINUTE
from streamapt.prometheus.alertmanager import Alertmanager, Notice, NotPosted
from streamapt.prometheus.backoff import Backoff
from streamapt.service.keys.notes import Identity, Page

log = logging.getLogger(__name__)

RESEND_INTERVAL = 30.0
# Alertmanager resolves a page that it has not heard of for this long. It has to outlast a restart.
LEASE = 4 * HOUR
# An end is repeated for this long, for a peer that was away or whose clock is behind.
_LINGER = 15 * MINUTE
_WARNING_INTERVAL = MINUTE
_TICK = 0.2
_BATCH = 64


@dataclass(eq=False)
class _Delivery:
    """How far a page has got. Times are by `time.monotonic`.

    Attributes:
        sent: What each peer took last, and when.
        firing_since: Since when each peer has had it firing, with no failure.
        settled_at: When the first peer took its end.
    """

    page: Page
    sent: dict[Alertmanager, tuple[tuple[Page, bool], float]] = field(default_factory=dict)
    firing_since: dict[Alertmanager, float] = field(default_factory=dict)
    settled_at: float = math.inf


class Pager:
    """A context manager that posts what it is shown. Leaving it resolves nothing.

    Args:
        hold: The least seconds for which a peer has a page firing, since Alertmanager notifies
            nobody of one that ends within its `group_wait`.
    """

    def __init__(
        self, peers: Sequence[Alertmanager], hold: float, registry: CollectorRegistry
    ) -> None:
        self._peers, self._hold = peers, hold
        self._lock, self._closing = threading.Lock(), threading.Event()
        self._partitions: dict[int, dict[frozenset, _Delivery]] = {}
        self._errors = Counter(
            "streamapt_alertmanager_errors",
            "Posts that failed.",
            ["alertmanager"],
            registry=registry,
        )

    def __enter__(self) -> Self:
        for peer in self._peers:
            self._errors.labels(peer.url)
            threading.Thread(target=self._keep_told, args=[peer], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()

    def show(self, partition: int, pages: Sequence[Page]) -> None:
        """Take all the pages that a partition has now."""
        with self._lock:
            before = self._partitions.get(partition, {})
            now = {labels: each for labels, each in before.items() if each.settled_at < math.inf}
            for page in pages:
                labels, known = page.identity[0], before.get(page.identity[0])
                is_same = known is not None and known.page.opened == page.opened
                now[labels] = known if known and is_same else _Delivery(page)
                now[labels].page = page
            self._partitions[partition] = now

    def settled(self, partition: int) -> set[Identity]:
        """The partition's pages whose end a peer has taken."""
        with self._lock:
            deliveries = self._partitions.get(partition, {}).values()
            return {each.page.identity for each in deliveries if each.settled_at < math.inf}

    def leave(self, partition: int) -> None:
        """Stop posting a partition's pages, which its next owner continues."""
        with self._lock:
            self._partitions.pop(partition, None)

    def _keep_told(self, peer: Alertmanager) -> None:
        backoff, posted_at, warned_at, is_failing = Backoff(), -math.inf, -math.inf, False
        while not self._closing.wait(max(backoff.seconds_left, _TICK)):
            due, now = self._due(peer), time.monotonic()
            if not (due or is_failing) and now - posted_at < RESEND_INTERVAL:
                continue
            try:
                # Even with nothing to say, so that a wrong address shows before the first page.
                for start in range(0, len(due) or 1, _BATCH):
                    self._post(peer, due[start : start + _BATCH])
            except NotPosted as error:
                is_failing = True
                self._forget(peer)
                backoff.lengthen()
                backoff.hold(error.retry_after)
                if now - warned_at >= _WARNING_INTERVAL:
                    warned_at = now
                    log.warning("cannot page; will try again", extra={"error": str(error)})
            else:
                if is_failing or posted_at == -math.inf:
                    log.info("Alertmanager answers", extra={"alertmanager": peer.url})
                backoff.reset()
                posted_at, is_failing = now, False

    def _due(self, peer: Alertmanager) -> list[tuple[_Delivery, tuple[Page, bool]]]:
        """What the peer has not heard lately: each page, and whether it is to be resolved."""
        now, current = time.monotonic(), dict[frozenset, tuple[_Delivery, bool]]()
        with self._lock:
            for deliveries in self._partitions.values():
                for labels, each in list(deliveries.items()):
                    if now - each.settled_at > _LINGER:
                        del deliveries[labels]
                    elif not (is_over := self._is_over(each, now)) or labels not in current:
                        current[labels] = each, is_over  # A key may be in several partitions.
            due = []
            for each, is_over in current.values():
                sent, sent_at = each.sent.get(peer, (None, now))
                if sent != (each.page, is_over) or now - sent_at >= RESEND_INTERVAL:
                    due.append((each, (each.page, is_over)))
            return due

    def _is_over(self, delivery: _Delivery, now: float) -> bool:
        was_heard = any(now - since >= self._hold for since in delivery.firing_since.values())
        return delivery.settled_at < math.inf or (delivery.page.ended is not None and was_heard)

    def _post(self, peer: Alertmanager, due: list[tuple[_Delivery, tuple[Page, bool]]]) -> None:
        peer.post([_notice(*message) for _, message in due])
        now = time.monotonic()
        with self._lock:
            for delivery, (page, is_over) in due:
                delivery.sent[peer] = (page, is_over), now
                if delivery.settled_at == math.inf and (is_over or not delivery.firing_since):
                    _log_sent(page, is_over)
                if is_over:
                    delivery.settled_at = min(delivery.settled_at, now)
                else:
                    delivery.firing_since.setdefault(peer, now)

    def _forget(self, peer: Alertmanager) -> None:
        """A peer that failed may have lost its alerts, before it notified anybody."""
        self._errors.labels(peer.url).inc()
        with self._lock:
            for deliveries in self._partitions.values():
                for delivery in deliveries.values():
                    delivery.sent.pop(peer, None)
                    delivery.firing_since.pop(peer, None)


def _log_sent(page: Page, is_over: bool) -> None:
    what = f"resolved a page as {page.outcome}" if is_over else "sent a page"
    log.info(what, extra={"summary": page.annotations.get("summary")})


def _notice(page: Page, is_over: bool) -> Notice:
    """It starts when it was opened. With an earlier start Alertmanager would not wait for more."""
    if is_over and page.ended is not None:
        annotations = {**page.annotations, "outcome": page.outcome}
        return Notice(
            page.labels, annotations, page.link, page.opened, max(page.ended, page.opened)
        )
    ends_at = max(time.time(), page.opened) + LEASE
    return Notice(page.labels, page.annotations, page.link, page.opened, ends_at)
