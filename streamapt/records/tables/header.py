"""Which row of a table holds the column names, if any does."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Literal

from streamapt.records.cells.names import fold, time_rank
from streamapt.records.cells.numbers import is_missing, is_number
from streamapt.records.cells.times import looks_like_time
from streamapt.records.cells.units import are_units
from streamapt.records.record import RecordError
from streamapt.records.stream import Numbered

CellKind = Literal["missing", "number", "time", "text"]


def kind_of(cell: str) -> CellKind:
    """What a cell looks like."""
    if is_missing(cell):
        return "missing"
    if is_number(cell):
        return "number"
    is_one_cell = not any(delimiter in cell.strip() for delimiter in ";|\t")
    return "time" if is_one_cell and looks_like_time(cell.strip()) else "text"


def usual_kind(cells: Iterable[str]) -> CellKind:
    """What most of the cells that hold anything look like; a tie goes against text."""
    counts = Counter(map(kind_of, cells))
    kinds: tuple[CellKind, ...] = ("number", "time", "text")
    kind = max(kinds, key=lambda kind: counts[kind])
    return kind if counts[kind] else "missing"


def find_header(
    sample: list[Numbered[list[str]]], width: int, wanted: Sequence[str]
) -> tuple[list[str] | None, int]:
    """The column names, if there are any, and the line from which the rows are data.

    Data starts with the first row whose numbers and times stand where later rows have theirs.
    Above it may be titles, export details, group names and units; the header is the row among
    them that looks most like names.
    """
    rows = [(line, cells) for line, cells in sample if not isinstance(cells, RecordError)]
    regular = [cells for _, cells in rows if len(cells) == width]
    kinds = list(map(usual_kind, zip(*regular[len(regular) // 2 :], strict=True)))
    typed = {column: kind for column, kind in enumerate(kinds) if kind in ("number", "time")}
    known = set(map(fold, wanted))

    def typed_kinds(cells: list[str]) -> list[tuple[CellKind, CellKind]]:
        """For each cell in a column of numbers or times, its own kind and the column's."""
        pairs = ((kind_of(cells[c]), kind) for c, kind in typed.items() if c < len(cells))
        return [(own, usual) for own, usual in pairs if own != "missing"]

    def is_data(cells: list[str]) -> bool:
        pairs = typed_kinds(cells)
        return len(cells) == width and bool(pairs) and all(own == usual for own, usual in pairs)

    def familiar_names(cells: list[str]) -> int:
        return sum(fold(cell) in known or time_rank(cell) is not None for cell in cells)

    def is_names(cells: list[str]) -> bool:
        pairs = typed_kinds(cells)
        if len(cells) <= max(typed, default=width - 1):
            return False
        if pairs and all(own == "text" for own, _ in pairs):
            return True
        return not typed or (familiar_names(cells) > 0 and not is_data(cells))

    def is_units(cells: list[str]) -> bool:
        """Words under several such columns, unlike a first row with one bad or missing value."""
        kinds = {own for own, _ in typed_kinds(cells)}
        if kinds == {"text"} and are_units(cells):
            return True
        return len(typed) > 1 and (kinds == {"text"} or (not kinds and "time" in typed.values()))

    def likeness(position: int) -> tuple[int, ...]:
        cells = rows[position][1]
        # A spreadsheet pads the rows to the width of a title, whose cells then stand above nothing.
        above_data = (cell for cell, kind in zip(cells, kinds, strict=False) if kind != "missing")
        distinct = [len({x for x in each if not is_missing(x)}) for each in (above_data, cells)]
        # A logger's line of details may have more cells than the table has columns.
        fits = not any(map(str.strip, cells[width:])) and not are_units(cells)
        return fits, *distinct, familiar_names(cells), position if typed else -position

    start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), len(rows))
    candidates = [i for i in range(start) if is_names(rows[i][1])]
    if not candidates:
        return None, next((line for line, cells in rows if len(cells) == width), 0)
    position = max(candidates, key=likeness)
    line, names = rows[position]
    for below, (number, cells) in enumerate(rows[position + 1 : start]):
        if not is_units(cells) or (below and not are_units(cells)):
            break
        line = number
    while len(names) > width and not names[-1].strip():
        names = names[:-1]
    return names, line + 1
