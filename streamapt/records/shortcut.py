"""Reading a stretch of plain lines as one block, past the steps that look at each row.

Those steps are generators that take a line only when they are asked for a row. So whenever the
latest row is that of the latest line, they hold nothing, and further lines can be taken from under
them. Each step that keeps any state is asked first, and a stretch with anything odd in it is left
to them. Cells are read by the same functions either way.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from streamapt.records.block import Block, Floats, Piece, first_alike
from streamapt.records.lines import Lines
from streamapt.records.numbers import COMMA
from streamapt.records.record import Record, RecordError
from streamapt.records.stream import Numbered, Shortcut
from streamapt.records.units import parse_quantity

# Fewer lines are not worth the setting up.
MIN_LINES = 10

# A row's cells by column, of which only those that are needed may be there.
Cells = Sequence[str] | Mapping[int, str]


def in_blocks(rows: Iterator[Numbered[Record]], lines: Lines, read: Shortcut) -> Iterator[Piece]:
    """The `rows` that are being made of `lines`, but as blocks wherever `read` gives one."""
    odd_until = 0
    for line, row in rows:
        yield line, row
        while line == lines.number >= odd_until:
            texts = lines.at_hand()
            block = read(line + 1, texts) if len(texts) >= MIN_LINES else None
            if block is None:
                odd_until = line + len(texts)
                break
            lines.skip()
            line = lines.number
            yield block.first_line, block


@dataclass(frozen=True)
class BlockReader:
    """Makes a block of a table's columns.

    Attributes:
        keys, time: The columns that `read_key` and `read_time` look at.
        numeric: Each feature's name, column, unit and decimal mark.
    """

    keys: Sequence[int]
    read_key: Callable[[Cells], str | None]
    time: Sequence[int]
    read_time: Callable[[Cells], float | None]
    numeric: Sequence[tuple[str, int, str, str | None]]

    def read(self, first_line: int, columns: Sequence[Sequence[str]]) -> Block | None:
        """The block, unless a row is bad, lacks its time, or has text for a number."""
        try:
            values = [_read_numbers(columns[c], unit, mark) for _, c, unit, mark in self.numeric]
            keys = _read_distinct(columns, self.keys, self.read_key, object)
            times = _read_distinct(columns, self.time, self.read_time, float)
        except RecordError:
            return None
        if self.time and np.isnan(times).any():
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


def _read_distinct(
    columns: Sequence[Sequence[str]],
    used: Sequence[int],
    read: Callable[[Cells], object],
    kind: type,
) -> np.ndarray:
    """`read` of each row. Keys and times repeat, so it is called once for those that are alike."""
    own, n_rows = [columns[c] for c in used], len(columns[0])
    if not own:
        return np.full(n_rows, read({}), kind)
    firsts = first_alike(own[0] if len(own) == 1 else zip(*own, strict=True))
    distinct = np.flatnonzero(firsts == np.arange(n_rows))
    found: np.ndarray = np.empty(n_rows, kind)
    found[distinct] = [read({c: columns[c][row] for c in used}) for row in distinct.tolist()]
    return found[firsts]
