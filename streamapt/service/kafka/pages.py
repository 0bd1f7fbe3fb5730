"""When a partition's keys page, where no query says how far the input has come."""

import math
import time

from streamapt.durations import DAY
from streamapt.service.kafka.partition import Partition
from streamapt.service.keys.state import GONE_SECONDS, Key
from streamapt.service.metrics.counts import Tally
from streamapt.service.paging.outbox import Outbox
from streamapt.service.paging.pager import Pager

# A new group may start on weeks of input. While it catches up, what is older wakes nobody.
_OLDEST = DAY


class PartitionPages:
    """Call `review` before each commit and `publish` after it. Without a pager both do nothing."""

    def __init__(self, pager: Pager | None, partition: Partition) -> None:
        checkpointer, source = partition.checkpointer, partition.source
        self._tracked = checkpointer.monitors.tracked
        self._outbox = (
            Outbox(pager, source.partition, checkpointer, source.topic) if pager else None
        )
        self._heard_at: dict[Key, float] = {}  # of the keys that have a page
        if pager is None:
            checkpointer.drop_pages()

    def review(self, tally: Tally, is_behind: bool) -> None:
        """A key is gone once other keys have passed it, and it has had no record for a while."""
        if self._outbox is None:
            return
        heard, now = tally.peak_scores.keys() & self._tracked.keys(), time.monotonic()
        oldest = time.time() - _OLDEST if is_behind else -math.inf
        self._outbox.review(heard, tally.raised, oldest=oldest)
        self._heard_at = {
            key: now if key in heard else self._heard_at.get(key, now) for key in self._outbox.keys
        }
        quiet = [key for key, then in self._heard_at.items() if now - then >= GONE_SECONDS]
        if quiet and heard and not is_behind:
            newest = max(self._tracked[key].last_seen or 0.0 for key in heard)
            self._outbox.review(quiet, {}, until=min(newest, time.time()))
        self._outbox.tidy()

    def publish(self) -> None:
        if self._outbox is not None:
            self._outbox.publish()
