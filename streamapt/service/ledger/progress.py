"""How far the input has come, which alone tells that a key is gone and its findings lapse."""

import math
import time
from collections.abc import Collection

from streamapt.service.keys.state import GONE_SECONDS, Key, KeyState


class Progress:
    """That of a live source. Each kind has a subclass.

    Attributes:
        complete_to: The record time before which no key is expected to raise another alert.
    """

    complete_to = math.inf

    def hear(self, heard: Collection[KeyState], is_behind: bool) -> None:
        """Take note of the keys that had a record in this commit."""

    def reached(self, key: Key, tracked: KeyState) -> float:
        """The record time up to which a key with an open finding has had all its records."""
        return -math.inf


class ByClock(Progress):
    """For a pipe, where a key's time runs on with the clock."""

    def __init__(self) -> None:
        self._now = time.monotonic()

    def hear(self, heard: Collection[KeyState], is_behind: bool) -> None:
        self._now = time.monotonic()
        for tracked in heard:
            tracked.heard_at = self._now

    def reached(self, key: Key, tracked: KeyState) -> float:
        return (tracked.last_seen or 0.0) + self._quiet_for(tracked)

    def _quiet_for(self, tracked: KeyState) -> float:
        if tracked.heard_at is None:  # It was restored, and its wait starts now.
            tracked.heard_at = self._now
        return self._now - tracked.heard_at


class ByOtherKeys(ByClock):
    """For a topic, where a key that has been quiet for a while is passed by the others.

    So an input that stops, or that is being caught up on, resolves nothing.
    """

    _newest = -math.inf

    def hear(self, heard: Collection[KeyState], is_behind: bool) -> None:
        super().hear(heard, is_behind)
        newest = max((each.last_seen or 0.0 for each in heard), default=-math.inf)
        self._newest = -math.inf if is_behind else min(newest, time.time())

    def reached(self, key: Key, tracked: KeyState) -> float:
        return self._newest if self._quiet_for(tracked) >= GONE_SECONDS else -math.inf
