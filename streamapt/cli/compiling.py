"""Telling the user that a long wait is Numba's compiler, when it is."""

import time
from contextlib import AbstractContextManager

from streamapt.cli.summary import say
from streamapt.jit.events import on_compiling

_NOTICE = "Compiling for this machine, which takes up to a minute and is kept for later runs."
# A warm start may still compile a small kernel that no earlier run needed.
_PATIENCE_SECONDS = 5.0


def compilation_notice() -> AbstractContextManager[object]:
    """Within the block, say once on standard error that compiling is taking a while."""
    notice = _Notice()
    return on_compiling(notice.started, notice.ended)


class _Notice:
    """A kernel's callees compile inside it, so events nest and come often enough to keep time."""

    def __init__(self) -> None:
        self._depth = 0
        self._spent = 0.0
        self._last = time.monotonic()
        self._said = False

    def started(self) -> None:
        self._keep_time()
        self._depth += 1

    def ended(self) -> None:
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
