"""The file that `--scores` writes: one row for each row of input."""

import csv
import math
from datetime import UTC, datetime
from typing import TextIO

from streamapt.detect.results import Result
from streamapt.records import Record
from streamapt.records.record import Histogram
from streamapt.records.stream import Layout
from streamapt.service.keys.block_scoring import Verdict

_BEFORE = ("line", "key", "index", "time")
_AFTER = ("score", "p_value", "alerts", "problem")
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


class ScoresFile:
    """Writes CSV in which all text is quoted, and none is a formula to a spreadsheet."""

    def __init__(self, file: TextIO, layout: Layout) -> None:
        self._writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
        self._one_value = layout.one_value
        self._features = ["value"] if layout.one_value else list(layout.features)
        header = [*_BEFORE]
        for name in self._features:
            while name in header or name in _AFTER:
                name = f"input_{name}"
            header.append(name)
        self._writer.writerow(map(_inert, [*header, *_AFTER]))

    def add(
        self, line: int, record: Record, index: int, result: Result | Verdict, problem: str
    ) -> None:
        """A row that reached its monitor, as that monitor's observation `index`."""
        time = None if record.time is None else datetime.fromtimestamp(record.time, UTC).isoformat()
        is_single = self._one_value and len(record.values) == 1
        names = record.values if is_single else self._features
        values = [_inert(record.values.get(name)) for name in names]
        kinds = " ".join(alert.kind for alert in result.alerts)
        verdict = [float(result.score), float(result.p_value), kinds, _inert(problem)]
        self._writer.writerow([line, _inert(record.key), index, time, *values, *verdict])

    def add_bad(self, line: int, problem: str) -> None:
        """A row that reached no monitor. Like a skipped value, it has score 0 and p-value 1."""
        blanks = [None] * (len(_BEFORE) - 1 + len(self._features))
        self._writer.writerow([line, *blanks, 0.0, 1.0, "", _inert(problem)])


def _inert(cell: float | str | Histogram | None) -> float | str | None:
    if isinstance(cell, Histogram):
        return math.fsum(cell.counts)
    is_formula = isinstance(cell, str) and cell.lstrip(" ").startswith(_FORMULA_STARTS)
    return f"'{cell}" if is_formula else cell
