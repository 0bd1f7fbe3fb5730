"""Reading a stretch of plain lines as one block, past the steps that look at each row.

Those steps are generators that take a line only when they are asked for a row. So whenever the
latest row is that of the latest line, they hold nothing, and further lines can be taken from under
them. Each step that keeps any state is asked first, and a stretch with anything odd in it is left
to them. Cells are read by the same functions either way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from streamapt.records.block import Block, Floats, Piece
from streamapt.records.cells.numbers import COMMA
from streamapt.records.cells.units import parse_quantity
from streamapt.records.record import Record, RecordError
from streamapt.records.stream import Numbered, Shortcut
from streamapt.records.text.lines import Lines

# Fewer lines are not worth the setting up.
MIN_LINES = 10
# The keys of a large fleet, and little memory beside their monitors.
_REMEMBERED = 20_000

# A row's cells by column, of which only those that are needed may be there.
Cells = Sequence[str] | Mapping[int, str]


def in_blocks(rows: Iterator[Numbered[Record]], lines: Lines, read: Shortcut) -> Iterator[Piece]:
    """The `rows` that are being made of `lines`, but as blocks wherever `read` gives one."""
    odd_until = 0
    for line, row in rows:
        yield line, row
        while line == lines.number >= odd_until:
            text = lines.at_hand()
            n_lines = text.count("\n")
            block = read(line + 1, text) if n_lines >= MIN_LINES else None
            if block is None:
                odd_until = line + n_lines
                break
            lines.skip(n_lines)
            line = lines.number
            yield block.first_line, block


class Distinct:
    """Reads what some columns say together. Keys and times repeat, so it remembers the latest."""

    def __init__(self, used: Sequence[int], read: Callable[[Cells], object]) -> None:
        self.used = used
        self._read = lru_cache(_REMEMBERED)(lambda *row: read(dict(zip(used, row, strict=True))))

    def read(self, columns: Sequence[Sequence[str]], kind: type) -> np.ndarray:
        own, n_rows = [columns[c] for c in self.used], len(columns[0])
        if not own:
            return np.full(n_rows, self._read(), kind)
        return np.fromiter(map(self._read, *own), kind, n_rows)


@dataclass(frozen=True)
class BlockReader:
    """Makes a block of a table's columns.

    Attributes:
        numeric: Each feature's name, column, unit and decimal mark.
    """

    keys: Distinct
    times: Distinct
    numeric: Sequence[tuple[str, int, str, str | None]]

    def read(self, first_line: int, columns: Sequence[Sequence[str]]) -> Block | None:
        """The block, unless a row is bad, lacks its time, or has text for a number."""
        try:
            values = [_read_numbers(columns[c], unit, mark) for _, c, unit, mark in self.numeric]
            keys, times = self.keys.read(columns, object), self.times.read(columns, float)
        except RecordError:
            return None
        if self.times.used and np.isnan(times).any():
            return None
        names = tuple(name for name, *_ in self.numeric)
        return Block(first_line, keys, times, names, np.column_stack(values))


def _read_numbers(cells: Sequence[str], unit: str, decimal: str | None) -> Floats:
    """`parse_quantity` of each cell, with NaN for a missing value. Text is a `RecordError`."""
    if not unit and decimal != COMMA and "_" not in "".join(cells):
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    values = [parse_quantity(cell, unit, decimal) for cell in cells]
    if str in map(type, values):
        raise RecordError("undecodable", "a cell is not a number")
    return np.array(values, float)
