"""The fast path for text: plain lines as one block, past the steps that look at each row.

Those steps are generators that take a line only when they are asked for a row. So whenever the
latest row is that of the latest line, they hold nothing, and further lines can be taken from under
them. Each step that keeps any state is asked first, and a stretch with anything odd in it is left
to them.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from streamapt.records import fast_path
from streamapt.records.block import Block, Floats, Piece
from streamapt.records.cells.numbers import COMMA
from streamapt.records.cells.units import parse_quantity
from streamapt.records.record import Record, RecordError
from streamapt.records.stream import BlockReader, Numbered
from streamapt.records.text.lines import Lines

# A row's cells by column, of which only those that are needed may be there.
Cells = Sequence[str] | Mapping[int, str]


def in_blocks(rows: Iterator[Numbered[Record]], lines: Lines, read: BlockReader) -> Iterator[Piece]:
    """The `rows` that are being made of `lines`, but as blocks wherever `read` gives one."""
    odd_until = 0
    for line, row in rows:
        yield line, row
        while line == lines.number >= odd_until:
            text = lines.at_hand()
            n_lines = text.count("\n")
            block = read(line + 1, text) if n_lines >= fast_path.MIN_ROWS else None
            if block is None:
                odd_until = line + n_lines
                break
            lines.skip(n_lines)
            line = lines.number
            yield block.first_line, block


class Selection:
    """The columns that make up the key or the time, and how a row's cells in them are read."""

    def __init__(self, used: Sequence[int], read: Callable[[Cells], object]) -> None:
        self._used = used
        self._read = fast_path.by_column(lambda *row: read(dict(zip(used, row, strict=True))))

    def read(self, columns: Sequence[Sequence[str]], kind: type) -> np.ndarray:
        """A `RecordError` unless each row has its key or time, or the table has none at all."""
        if not self._used:
            return np.full(len(columns[0]), None, kind)
        found = self._read(*(columns[c] for c in self._used))
        if None in found:
            raise RecordError("undecodable", "a key or a time is bad or missing")
        return np.fromiter(found, kind, len(found))


@dataclass(frozen=True)
class BlockBuilder:
    """Makes a block of a table's columns.

    Attributes:
        numeric: Each feature's name, column, unit and decimal mark.
    """

    keys: Selection
    times: Selection
    numeric: Sequence[tuple[str, int, str, str | None]]

    def build(self, first_line: int, columns: Sequence[Sequence[str]]) -> Block | None:
        """The block, unless a row is bad, lacks its time, or has text for a number."""
        try:
            values = [_read_numbers(columns[c], unit, mark) for _, c, unit, mark in self.numeric]
            keys, times = self.keys.read(columns, object), self.times.read(columns, float)
        except RecordError:
            return None
        names = tuple(name for name, *_ in self.numeric)
        return Block(
            first_line, keys, times, names, np.column_stack(values or [np.empty((len(keys), 0))])
        )


def _read_numbers(cells: Sequence[str], unit: str, decimal: str | None) -> Floats:
    """`parse_quantity` of each cell, with NaN for a missing value. Text is a `RecordError`."""
    if not unit and decimal != COMMA and "_" not in "".join(cells):
        with suppress(ValueError):
            return np.fromiter(map(float, cells), float, len(cells))
    values = [parse_quantity(cell, unit, decimal) for cell in cells]
    if str in map(type, values):
        raise RecordError("undecodable", "a cell is not a number")
    return np.array(values, float)
