"""Ending a scan between two rows."""

import signal
import threading
from collections.abc import Iterator
from types import FrameType
from typing import Any, Self, TypeVar

T = TypeVar("T")


class Interrupts:
    """Turns Ctrl-C and SIGTERM into the end of the input.

    A row that is being scored is finished first, so its alert is printed and the saved state is
    whole. A second signal raises `KeyboardInterrupt` wherever it lands.
    """

    def __init__(self) -> None:
        self.received: int | None = None
        self._waiting = False
        self._former: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                self._former[number] = signal.signal(number, self._handle)
        return self

    def __exit__(self, *exception: object) -> None:
        for number, handler in self._former.items():
            signal.signal(number, handler)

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

    def _handle(self, number: int, frame: FrameType | None) -> None:
        is_second, self.received = self.received is not None, number
        if self._waiting or is_second:
            raise KeyboardInterrupt
