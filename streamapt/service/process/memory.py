"""Keeping the collector's work small, and with glibc, resident memory at what is in use."""

import ctypes
import gc
import platform

_GLIBC = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_M_ARENA_MAX = -8
# More than there are in the messages that wait their turn, so that few of those are ever traced.
_OBJECTS_PER_COLLECTION = 100_000


def collect_rarely() -> None:
    """By default the collector runs after 700 new objects, and records leave it no cycles."""
    gc.set_threshold(_OBJECTS_PER_COLLECTION)


def share_one_heap() -> None:
    """Call before any thread starts.

    Threads otherwise get up to eight heaps for each core. Restores run on ever new threads, so
    each heap in turn would grow to hold one, and stay that large.
    """
    if _GLIBC is not None:
        _GLIBC.mallopt(_M_ARENA_MAX, 1)


def release_garbage() -> None:
    """Collect it, and give the pages that are then free back to the system."""
    gc.collect()
    if _GLIBC is not None:
        _GLIBC.malloc_trim(0)
