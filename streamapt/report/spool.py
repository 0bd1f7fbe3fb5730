"""Many growing series in one temporary file, so that memory does not grow with them."""

import tempfile
from array import array
from bisect import bisect_left, bisect_right

import numpy as np
from numpy.typing import NDArray

POINT = np.dtype([(name, float) for name in ("row", "time", "value", "low", "high")])
Points = NDArray[np.void]

_POINTS_IN_MEMORY = 200_000


class Series:
    """Points in order of row: blocks in a `Spool`'s file, then those not yet written.

    Args:
        dtype: A point's fields, which fill whole floats. The first is its row, as a float.
    """

    __slots__ = ("dtype", "first_rows", "offsets", "pending", "sizes")

    def __init__(self, dtype: np.dtype[np.void] = POINT) -> None:
        self.dtype, self.pending = dtype, array("d")
        self.first_rows, self.offsets, self.sizes = array("q"), array("q"), array("q")


class Spool:
    """Appends points to any number of series, and reads them back by row."""

    def __init__(self) -> None:
        self._file = tempfile.TemporaryFile()  # noqa: SIM115 - closed by `close`
        self._unwritten: list[Series] = []
        self._n_pending = 0

    def append(self, series: Series, point: tuple[float, float, float, float, float]) -> None:
        """Add a point, given in the order of `POINT`."""
        if not series.pending:
            self._unwritten.append(series)
        series.pending.extend(point)
        self._n_pending += 1
        if self._n_pending >= _POINTS_IN_MEMORY:
            self._write()

    def extend(self, series: Series, points: Points) -> None:
        """Add all the points of one row, which are one or more."""
        if not series.pending:
            self._unwritten.append(series)
        series.pending.frombytes(points.tobytes())
        self._n_pending += points.nbytes // POINT.itemsize + 1
        if self._n_pending >= _POINTS_IN_MEMORY:
            self._write()

    def read(self, series: Series, start: int, stop: int) -> Points:
        """The points whose rows are from `start` up to `stop`."""
        self._write()
        first = max(bisect_right(series.first_rows, start) - 1, 0)
        data = bytearray()
        for block in range(first, bisect_left(series.first_rows, stop)):
            self._file.seek(series.offsets[block])
            data += self._file.read(series.sizes[block])
        points = np.frombuffer(data, series.dtype)
        return points[(points["row"] >= start) & (points["row"] < stop)]

    def close(self) -> None:
        self._file.close()

    def _write(self) -> None:
        offset = self._file.seek(0, 2)
        for series in self._unwritten:
            series.first_rows.append(int(series.pending[0]))
            series.offsets.append(offset)
            series.sizes.append(self._file.write(series.pending))
            offset += series.sizes[-1]
            series.pending = array("d")
        self._unwritten, self._n_pending = [], 0
