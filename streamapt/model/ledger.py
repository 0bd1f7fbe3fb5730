"""The points that a tree holds, in order of arrival.

The tree itself needs only counts. The points tell it which leaf a sliding window forgets next,
whether a value to be removed was ever added, and all that a pickle or a merge needs to know.
"""

from collections import Counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

Rows = NDArray[np.void]

_SPARE_ROWS = 64


class Ledger:
    """A queue of points and their leaves, from which any point can also be struck.

    It behaves as a `deque(maxlen=window)`, but each operation takes amortised constant time a
    point, and a ledger from which nothing is ever struck does no work for each point in Python.
    """

    def __init__(self, width: int, window: int | None) -> None:
        self._window = window
        self._rows = np.empty(0, [("point", np.float64, (width,)), ("leaf", np.int64)])
        self._start = self._stop = 0
        self._size = 0
        # How often each point is held, counted only once somebody asks.
        self._tally: Counter[bytes] | None = None
        # Points that are gone, but whose rows wait to be skipped on reaching the front.
        self._struck: Counter[bytes] = Counter()

    def __len__(self) -> int:
        return self._size

    def points(self) -> Floats:
        self._sweep()
        return self._rows["point"][self._start : self._stop].copy()

    def push(self, points: Floats, leaves: Ints) -> Ints:
        """Append points. Returns the leaf of the one each pushes out of the window, or -1."""
        n = len(points)
        if self._stop + n > len(self._rows):
            self._move(self._rows[self._start : self._stop], room=n)
        arriving = self._rows[self._stop : self._stop + n]
        arriving["point"], arriving["leaf"] = points, leaves
        self._stop += n
        self._size += n
        if self._tally is not None:
            self._tally.update(_keys(points))

        leaving = np.full(n, -1, np.int64)
        if self._window is not None and self._size > self._window:
            expired = self._pop(self._size - self._window)
            leaving[n - len(expired) :] = expired["leaf"]
            self._size = self._window
            if self._tally is not None:
                _discount(self._tally, _keys(expired["point"]))
            if n > self._window:  # Do not keep the memory of a long batch.
                self._move(self._rows[self._start : self._stop])
        return leaving

    def first_missing(self, points: Floats) -> int | None:
        """The index of the first point that could not be struck, after those before it were."""
        if self._tally is None:
            self._tally = Counter(_keys(self.points()))
        wanted: Counter[bytes] = Counter()
        for index, key in enumerate(_keys(points)):
            wanted[key] += 1
            if wanted[key] > self._tally[key]:
                return index
        return None

    def strike(self, points: Floats) -> None:
        """Drop the oldest copy of each point. `first_missing` must have found them all."""
        assert self._tally is not None
        keys = _keys(points)
        _discount(self._tally, keys)
        self._struck.update(keys)
        self._size -= len(keys)
        if self._stop - self._start > 2 * self._size + _SPARE_ROWS:
            self._sweep()

    def _pop(self, n: int) -> Rows:
        """Take the n oldest points that were not struck."""
        taken = []
        while n:
            rows = self._rows[self._start : self._start + n]
            self._start += n
            if self._struck:
                rows = rows[[not _take(self._struck, key) for key in _keys(rows["point"])]]
            taken.append(rows)
            n -= len(rows)
        return taken[0] if len(taken) == 1 else np.concatenate(taken)

    def _sweep(self) -> None:
        """Drop the rows of all struck points."""
        if self._struck:
            rows = self._rows[self._start : self._stop]
            self._move(rows[[not _take(self._struck, key) for key in _keys(rows["point"])]])

    def _move(self, rows: Rows, room: int = 0) -> None:
        """Start a new buffer with these rows, and with space to spare beyond `room`."""
        self._rows = np.empty(2 * len(rows) + room + _SPARE_ROWS, rows.dtype)
        self._rows[: len(rows)] = rows
        self._start, self._stop = 0, len(rows)


def _keys(points: Floats) -> list[Any]:
    """Each point's bytes. Adding zero turns -0.0 into 0.0."""
    rows = np.ascontiguousarray(points + 0.0)
    return rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()


def _take(counter: Counter[bytes], key: bytes) -> bool:
    """Take one from a key's count, if it has any, and leave no zero behind."""
    count = counter.pop(key, 0)
    if count > 1:
        counter[key] = count - 1
    return count > 0


def _discount(counter: Counter[bytes], keys: list[bytes]) -> None:
    for key in keys:
        _take(counter, key)
