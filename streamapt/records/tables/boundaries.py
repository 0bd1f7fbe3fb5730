"""Where one table ends and another, with other names, begins."""

import re
from collections.abc import Iterator

from streamapt.records.cells.names import fold, time_rank
from streamapt.records.cells.numbers import is_missing
from streamapt.records.cells.units import are_units
from streamapt.records.record import RecordError
from streamapt.records.stream import Numbered
from streamapt.records.tables.delimited import cells_of
from streamapt.records.tables.header import kind_of
from streamapt.records.text.lines import split_lines

Lines = Iterator[Numbered[str]]

# Details above a table have numbers too, but after a word: "Serial,1234". So a table is sure
# after a few rows that start with a number or have a time, and only after many others.
_PLAIN_ROWS, _LABELLED_ROWS = 3, 102
_LINES_PER_CELL = 100
_NO_DIGIT_FIRST = re.compile(r"\n[^0-9]")
_EPOCH = re.compile(r"1\d{9}")


class Section:
    """Finds the end of one table, given its header unless it is the first.

    Attributes:
        next_header: Once `lines` has ended, the line that starts the next table, if one does.
    """

    def __init__(self, delimiter: str, header: tuple[int, str] | None = None) -> None:
        self.next_header: tuple[int, str] | None = None
        self._delimiter, self._header = delimiter, header
        self._has_number = re.compile(rf'(?:^|{re.escape(delimiter)})["\s]*+[-+(.$]?\d').search
        self._heads: set[tuple[str, ...]] = set()  # the rows of words above the data
        self._first_cells: tuple[str, ...] = ()  # of those that start with the time's name
        self._rows_to_go = _LABELLED_ROWS if header is None else 1
        self._blank_at = self._quoted_until = 0  # numbers of lines
        if header is not None:
            self._add_head(header[1])

    @property
    def names(self) -> set[str]:
        """The folded words above the data, as far as they have been read."""
        return {name for head in self._heads for name in head}

    def lines(self, items: Lines) -> Lines:
        """Those of this table, without the header and the units where they are repeated."""
        if self._header is not None:
            yield self._header
        for number, line in items:
            if isinstance(line, RecordError) or self._is_plainly_data(line):
                yield number, line
            elif self._belongs(number, line):
                if line.count('"') % 2:
                    is_closed = number <= self._quoted_until
                    self._quoted_until = 0 if is_closed else number + _LINES_PER_CELL
                yield number, line
            elif self.next_header is not None:
                return

    def goes_on(self, number: int, lines: str) -> bool:
        """Whether these next lines, from line `number` on, are all data of this table."""
        if self._rows_to_go > 0 or self.next_header is not None or number <= self._quoted_until:
            return False
        text = "\n" + lines
        may_have_head = "\ufeff" in text or any(f"\n{cell}" in text for cell in self._first_cells)
        if may_have_head:
            return False
        return not _NO_DIGIT_FIRST.search(text) or all(map(self._has_number, split_lines(lines)))

    def _is_plainly_data(self, line: str) -> bool:
        return self._rows_to_go <= 0 and line[:1].isdigit() and '"' not in line

    def _belongs(self, number: int, line: str) -> bool:
        """False for a repeated head, and for the next table's header, which is then noted."""
        if number <= self._quoted_until:
            return True
        if self._rows_to_go > 0:
            self._look_at_the_top(line)
            return True
        line = line.lstrip("\ufeff")
        if self._has_number(line) and not line.startswith(self._first_cells):
            return True
        cells = _folded(line, self._delimiter)
        if not any(cells):
            self._blank_at = number
        elif cells not in self._heads and self._is_header(line, cells, number):
            self.next_header = number, line
        return self.next_header is None and cells not in self._heads

    def _look_at_the_top(self, line: str) -> None:
        cells = (cells_of(line, self._delimiter) or [])[:100]
        kinds = ["time" if _EPOCH.match(cell.strip()) else kind_of(cell) for cell in cells]
        if kinds[:1] == ["text"] and time_rank(cells[0]) is not None:
            self._add_head(line)
        elif kinds[:1] in (["time"], ["number"]) or {"time", "number"} <= {*kinds}:
            self._rows_to_go -= _LABELLED_ROWS // _PLAIN_ROWS if len(cells) > 1 else 1
        elif self._has_number(line):
            self._rows_to_go -= 1
        elif "text" in kinds and len(self._heads) < _LABELLED_ROWS:
            self._add_head(line)

    def _add_head(self, line: str) -> None:
        cells = _folded(line, self._delimiter)
        self._heads.add(cells)
        if len(cells) > 1 and time_rank(cells[0]) is not None:
            self._first_cells += (line.partition(self._delimiter)[0] + self._delimiter,)

    def _is_header(self, line: str, cells: tuple[str, ...], number: int) -> bool:
        """Whether a row of words is names, and not a bad row or a remark."""
        names = [cell for cell in cells if cell]
        if len(set(names)) < max(2, len(names)) or any(map(is_missing, names)):
            return False
        if are_units(cells_of(line, self._delimiter) or []):
            return False
        known, after_blank = self.names, self._blank_at == number - 1
        return after_blank or any(name in known or time_rank(name) is not None for name in names)


def _folded(line: str, delimiter: str) -> tuple[str, ...]:
    return tuple(map(fold, cells_of(line.lstrip("\ufeff"), delimiter) or ()))
