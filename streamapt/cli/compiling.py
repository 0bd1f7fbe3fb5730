"""Telling the user that a long wait is Numba's compiler, when it is."""

import time
from contextlib import AbstractContextManager

from numba.core import event

from streamapt.cli.summary import say

_NOTICE = "Compiling for this machine, which is done once and takes about a minute."
# A warm start may still compile a small kernel that no earlier run needed.
_PATIENCE_SECONDS = 5.0


def compilation_notice() -> AbstractContextManager[object]:
    """Within the block, say once on standard error that compiling is taking a while."""
    return event.install_listener("numba:compile", _Notice())


class _Notice(event.Listener):
    """A kernel's callees compile inside it, so events nest and come often enough to keep time."""

    def __init__(self) -> None:
        self._depth = 0
        self._spent = 0.0
        self._last = time.monotonic()
        self._said = False

    def on_start(self, _: event.Event) -> None:
        self._keep_time()
        self._depth += 1

    def on_end(self, _: event.Event) -> None:
        self._keep_time()
        self._depth -= 1

    def _keep_time(self) -> None:
        now = time.monotonic()
        if self._depth:
            self._spent += now - self._last
        self._last = now
        if self._spent >= _PATIENCE_SECONDS and not self._said:
            self._said = True
            say(_NOTICE)
