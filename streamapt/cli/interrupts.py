"""Ending a scan between two rows."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from types import FrameType
from typing import Self, TypeVar

T = TypeVar("T")

_ENDING = signal.SIGINT, signal.SIGTERM
# Its default is to be ignored, so one that comes late does no harm.
_NUDGE, _NUDGE_INTERVAL = signal.SIGURG, 0.1
# After a signal, a reader that takes nothing for this long is not waited for.
_WRITE_PATIENCE = 2.0


class OutputBlocked(Exception):
    """A signal has come, and nobody reads what is still to be written."""


class Interrupts:
    """Turns Ctrl-C and SIGTERM into the end of the input.

    A row that is being scored is finished first, so its alert is printed and the saved state is
    whole. A second signal raises `KeyboardInterrupt` wherever it lands.

    Python runs no handler for a signal that comes just before a system call, until that returns.
    So a thread hears of each signal too, and from then on keeps interrupting the main thread.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._waiting = False
        self._writing_since: float | None = None
        self._undo = ExitStack()

    def __enter__(self) -> Self:
        if threading.current_thread() is not threading.main_thread():
            return self
        handlers = dict.fromkeys(_ENDING, self._handle) | {_NUDGE: self._look_again}
        for number, handler in handlers.items():
            self._undo.callback(signal.signal, number, signal.signal(number, handler))
        heard, told = os.pipe()
        os.set_blocking(told, False)
        self._undo.callback(os.close, told)
        self._undo.callback(signal.set_wakeup_fd, signal.set_wakeup_fd(told))
        threading.Thread(target=_keep_nudging, args=[heard], daemon=True).start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._undo.close()

    def until_signal(self, items: Iterator[T]) -> Iterator[T]:
        """The items, up to a signal. One that comes while waiting for an item ends the wait."""
        try:
            self._waiting = True
            while self.received is None:
                item = next(items)
                self._waiting = False
                yield item
                self._waiting = True
        except (StopIteration, KeyboardInterrupt):
            return
        finally:
            self._waiting = False

    @contextmanager
    def writing(self) -> Iterator[None]:
        """After a signal, a write within the block may end in `OutputBlocked`."""
        self._writing_since = time.monotonic()
        try:
            yield
        finally:
            self._writing_since = None

    def _handle(self, number: int, frame: FrameType | None) -> None:
        is_second, self.received = self.received is not None, number
        if self._waiting or is_second:
            raise KeyboardInterrupt

    def _look_again(self, number: int, frame: FrameType | None) -> None:
        since = self._writing_since
        if self.received and since is not None and time.monotonic() - since > _WRITE_PATIENCE:
            self._writing_since = None
            raise OutputBlocked


def _keep_nudging(heard: int) -> None:
    """The pipe gets each signal's number, that of a nudge too, until it is closed."""
    is_ending, main = False, threading.main_thread().ident
    with open(heard, "rb", buffering=0) as pipe:
        while main is not None and (numbers := pipe.read(256)):
            if is_ending := is_ending or not set(numbers).isdisjoint(_ENDING):
                time.sleep(_NUDGE_INTERVAL)
                signal.pthread_kill(main, _NUDGE)
