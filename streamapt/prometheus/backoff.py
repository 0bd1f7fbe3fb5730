"""When to ask a server again."""

import logging
import math
import time
from collections.abc import Callable
from typing import TypeVar

from streamapt.durations import MINUTE, spell_duration
from streamapt.prometheus.client import QueryFailed

log = logging.getLogger(__name__)

T = TypeVar("T")

FIRST_PAUSE, LONGEST_PAUSE = 1.0, 30.0
# How long someone who has just typed a command is kept waiting. It covers a server's restart.
PATIENCE = 3 * MINUTE


class Backoff:
    """Pauses that double for as long as requests come to nothing."""

    def __init__(self) -> None:
        self._pause, self._until = 0.0, -math.inf

    @property
    def seconds_left(self) -> float:
        return self._until - time.monotonic()

    def lengthen(self) -> None:
        """Start the next pause."""
        self._pause = min(2 * self._pause or FIRST_PAUSE, LONGEST_PAUSE)
        self.hold(self._pause)

    def hold(self, seconds: float) -> None:
        """Pause for at least so long."""
        self._until = max(self._until, time.monotonic() + seconds)

    def reset(self) -> None:
        self._pause = 0.0


def patiently(ask: Callable[[], T], also: type[QueryFailed] | tuple[()] = ()) -> T:
    """The answer, once any failure that may pass has. Raises `QueryFailed` after `PATIENCE`.

    Args:
        also: A kind of failure to wait out, whatever it says of itself.
    """
    backoff, deadline = Backoff(), math.inf
    while True:
        try:
            return ask()
        except QueryFailed as error:
            if not (error.may_pass or isinstance(error, also)) or time.monotonic() >= deadline:
                raise
            deadline = min(deadline, time.monotonic() + error.retry_after + PATIENCE)
            backoff.lengthen()
            backoff.hold(error.retry_after)
            seconds = math.ceil(backoff.seconds_left)
            log.warning("%s; asking again in %s", error, spell_duration(seconds))
            time.sleep(seconds)
