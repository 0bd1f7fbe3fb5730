"""Noticing that the process has run out of memory, threads or file descriptors."""

import errno
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_MEMORY = "out of memory; allow the process more, or lower --max-keys"
_BY_ERRNO = {
    errno.ENOMEM: _MEMORY,
    errno.EMFILE: "out of file descriptors; raise the limit (ulimit -n)",
    errno.ENFILE: "the system is out of file descriptors",
}
# Python has no class for these.
_BY_TEXT = {
    "can't start new thread": "out of memory or of threads; raise the limits (ulimit -v and -u)",
    "can't allocate lock": _MEMORY,
}


def shortage(error: BaseException | None) -> str | None:
    """What ran out and what to do, if that is what led to `error`."""
    while error is not None:
        if isinstance(error, MemoryError):
            return _MEMORY
        if isinstance(error, OSError) and error.errno in _BY_ERRNO:
            return _BY_ERRNO[error.errno]
        if isinstance(error, RuntimeError) and str(error) in _BY_TEXT:
            return _BY_TEXT[str(error)]
        error = error.__cause__ or error.__context__
    return None


@contextmanager
def watch_resources() -> Iterator[Callable[[], None]]:
    """Yields a check that raises a shortage which would otherwise pass unseen.

    One may have ended a thread of a library's. And a client that cannot open a socket takes the
    broker to be away, and tries for ever.
    """
    failures: list[BaseException] = []
    former = threading.excepthook

    def on_thread_error(ended: threading.ExceptHookArgs) -> None:
        if ended.exc_value is not None and shortage(ended.exc_value):
            failures.append(ended.exc_value)
        else:
            former(ended)

    def check() -> None:
        if failures:
            raise failures[0]
        os.close(os.open(os.devnull, os.O_RDONLY))

    threading.excepthook = on_thread_error
    try:
        yield check
    finally:
        threading.excepthook = former
