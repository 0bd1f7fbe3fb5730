"""Lines of delimited text to rows of cells, with the delimiter and the header found by looking."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import dropwhile, pairwise
from operator import contains

from streamapt.records.cells.numbers import COMMA, POINT, is_number
from streamapt.records.record import MAX_COLUMNS, MAX_RECORD_BYTES, InputError, RecordError
from streamapt.records.stream import Numbered, Stream, T, good
from streamapt.records.tables.header import find_header, kind_of
from streamapt.records.text.lines import split_lines

# Rarest first: where two fit equally well, the commas are decimal commas.
_DELIMITERS = ("\t", ";", "|", ",")
_SPACES, _NONE = " ", "\n"
_DECLARATION = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_DECIMAL_COMMA = re.compile(r"\s*-?[\d.]+(,\d+)?\s*")
_DATE_AND_CLOCK = re.compile(r"\d++([-/.])\d\d?\1\d++ \d\d?:\d\d\S*")
_BARE_OFFSET = re.compile(r"[-+]\d\d(?:\d\d)?")
_SNIFFED_LINES = 200
_LINES_TO_SHOW_AN_INDEX = 10
_LINES_PER_ROW = 100

csv.field_size_limit(max(csv.field_size_limit(), MAX_RECORD_BYTES))


@dataclass(frozen=True)
class Table:
    """Rows of text cells, all as wide as `names`. An unnamed column's name is empty.

    Attributes:
        above: The other rows above the data, such as titles and units.
        index: The columns that only identify a row.
    """

    names: list[str]
    rows: Stream[list[str]]
    delimiter: str | None = None
    notes: Sequence[str] = ()
    above: Sequence[list[str]] = ()
    index: Collection[int] = ()

    @property
    def titles(self) -> list[str]:
        """The rows above the data, as text."""
        return [" ".join(cells) for cells in self.above]

    def headings(self, column: int) -> list[str]:
        """A column's name, and what else stands above it."""
        aligned = (cells for cells in self.above if len(cells) == len(self.names))
        return [self.names[column], *(cells[column] for cells in aligned)]


def find_delimiter(lines: Stream[str], decimal: str | None) -> tuple[str, Stream[str]]:
    """The delimiter, and the lines without the one that declares it."""
    sniffed = _sniffed(lines)
    if declared := _DECLARATION.fullmatch(sniffed[0]):
        return declared[1], _from_line(lines, _line_of(sniffed[0], lines) + 1)
    return _likeliest_delimiter(sniffed, decimal), lines


def read_delimited(
    lines: Stream[str], delimiter: str, wanted: Sequence[str], decimal: str | None
) -> Table:
    """The table in `lines`. `wanted` are names that the user expects in its header."""
    sniffed = _sniffed(lines)
    width = _usual_width([cells_of(line, delimiter) or [] for line in sniffed])
    if width > MAX_COLUMNS:
        raise InputError(f"the table has {width:,} columns, over the limit of {MAX_COLUMNS:,}")
    rows = lines.through(lambda items: _rows(items, delimiter, width))
    header, first_line = find_header(rows.sample[:_SNIFFED_LINES], width, wanted)
    if header is None and delimiter == _SPACES and (at := _split_time(rows, width)) is not None:
        joined = rows.map(partial(_with_whole_time, at))
        found = find_header(joined.sample[:_SNIFFED_LINES], width - 1, wanted)
        if found[0] is not None:
            rows, (header, first_line) = joined, found

    notes = []
    in_doubt = header is None and width == 2 and decimal is None
    if in_doubt and _may_be_decimal_commas(sniffed) and not _counts_up(sniffed):
        notes.append("each line is read as two columns; if it is one number, pass --decimal comma")
    names = header or [""] * width
    body = _from_line(rows, first_line).through(lambda items: _without(header, items))
    above = [row for row in good(x for x in rows.sample if x[0] < first_line) if row != header]
    return Table(names, body.map(lambda cells: _fit(cells, len(names))), delimiter, notes, above)


def _split_time(rows: Stream[list[str]], width: int) -> int | None:
    """The column of dates that is followed by their times of day, perhaps under a single name."""
    cells = next((row for row in reversed([*good(rows.sample)]) if len(row) == width), [])
    pairs = map(" ".join, pairwise(cells))
    return next((at for at, pair in enumerate(pairs) if _DATE_AND_CLOCK.fullmatch(pair)), None)


def _with_whole_time(at: int, cells: list[str]) -> list[str]:
    if _DATE_AND_CLOCK.fullmatch(time := " ".join(cells[at : at + 2])):
        return [*cells[:at], time, *cells[at + 2 :]]
    # vmstat names the column by its zone, and some zones have no other name than "+03".
    return [*cells[:at], f"UTC{time}"] if _BARE_OFFSET.fullmatch(time) else cells


def _sniffed(lines: Stream[str]) -> list[str]:
    return [line for line in good(lines.sample) if line.strip()][:_SNIFFED_LINES]


def _likeliest_delimiter(lines: list[str], decimal: str | None) -> str:
    # Two columns would have a comma on every line, the header's included.
    one_column = decimal == COMMA or any("," not in line for line in lines)
    one_column &= len(lines) < _LINES_TO_SHOW_AN_INDEX or not _counts_up(lines[1:])
    if one_column and decimal != POINT and _may_be_decimal_commas(lines[1:]):
        return _NONE

    def fit(delimiter: str) -> tuple[float, ...]:
        rows = [cells_of(line, delimiter) or [] for line in lines]
        width = _usual_width(rows)
        regular = [row for row in rows if len(row) == width]
        if width < 2:
            return ()
        cells = regular[-1][:100] + regular[len(regular) // 2][:100]
        typed = sum(kind_of(cell) in ("number", "time") for cell in cells)
        return len(regular) >= len(rows) / 2, typed, len(regular)

    best = max(_DELIMITERS, key=fit)
    if fit(best):
        return best
    return _SPACES if fit(_SPACES)[1:2] > (0,) and not is_number(lines[-1]) else _NONE


def _may_be_decimal_commas(lines: list[str]) -> bool:
    """Whether nearly all the lines could be single numbers such as 12,5."""
    matches = [match for line in lines if (match := _DECIMAL_COMMA.fullmatch(line))]
    return len(matches) >= 0.9 * len(lines) and any(match[1] for match in matches)


def _counts_up(lines: list[str]) -> bool:
    """Whether the lines start with rising integers, as an index or an epoch does."""
    starts = (line.partition(",")[0] for line in lines)
    return all((len(a), a) < (len(b), b) for a, b in pairwise(starts))


def _usual_width(rows: list[list[str]]) -> int:
    """The commonest number of cells; among equals the latest, since titles come first."""
    widths = Counter(len(row) for row in reversed(rows) if row)
    return widths.most_common(1)[0][0] if widths else 0


def cells_of(text: str, delimiter: str) -> list[str] | None:
    """The cells of one row, or None if it ends inside quotes."""
    if '"' not in text:
        return text.split(None if delimiter == _SPACES else delimiter)
    # A reader that is still inside quotes takes the second, empty line into the same row.
    separator = "\x1f" if delimiter in (_NONE, '"') else delimiter
    rows = list(csv.reader([text, ""], delimiter=separator, skipinitialspace=True))
    return rows[0] if len(rows) == 2 else None


def columns_of(text: str, table: Table) -> Sequence[Sequence[str]] | None:
    """The columns of more lines of a table, if each line is a whole row and none is its header."""
    delimiter, width = table.delimiter or _NONE, len(table.names)
    if len(text) > MAX_RECORD_BYTES:
        return None
    columns: Sequence[Sequence[str]]
    if '"' in text or delimiter in (_SPACES, _NONE):
        lines = split_lines(text)
        rows = [cells_of(line, delimiter) or () for line in lines]
        if set(map(len, rows)) != {width} or any(line.count('"') % 2 for line in lines):
            return None
        columns = list(zip(*rows, strict=True))
    else:
        # Each line's ending becomes a cell, which must turn up in one more column.
        marked = text.replace("\n", f"{delimiter}\n{delimiter}")
        n_lines, cells = (len(marked) - len(text)) // 2, marked.split(delimiter)
        cells.pop()
        *columns, endings = (cells[column :: width + 1] for column in range(width + 1))
        if endings != ["\n"] * n_lines:
            return None
    return None if all(map(contains, columns, table.names)) else columns


def _rows(
    lines: Iterator[Numbered[str]], delimiter: str, width: int
) -> Iterator[Numbered[list[str]]]:
    """Rows that are not empty. A quoted cell may span lines; a stray quote costs only its own."""
    put_back: list[Numbered[str]] = []
    while item := (put_back.pop() if put_back else next(lines, None)):
        number, text = item
        if isinstance(text, RecordError):
            yield number, text
            continue
        cells = cells_of(text, delimiter)
        borrowed: list[Numbered[str]] = []
        while cells is None and len(borrowed) < _LINES_PER_ROW:
            following = put_back.pop() if put_back else next(lines, None)
            if following is None:
                break
            borrowed.append(following)
            more = following[1]
            if isinstance(more, RecordError) or len(text) + len(more) >= MAX_RECORD_BYTES:
                break
            if len(cells_of(more, delimiter) or ()) >= width and more.count('"') % 2 == 0:
                break
            text += "\n" + more
            cells = cells_of(text, delimiter) if '"' in more else None
        if cells is None or (borrowed and len(cells) != width):
            put_back += reversed(borrowed)
            yield number, RecordError("undecodable", "a quote is opened and never closed")
        elif any(map(str.strip, cells)) or (width == 1 and '"' in text):
            yield number, cells


def _fit(cells: list[str], width: int) -> list[str]:
    if len(cells) == width:
        return cells
    if len(cells) > width and not any(map(str.strip, cells[width:])):
        return cells[:width]
    raise RecordError("undecodable", f"expected {width} fields, found {len(cells)}")


def _without(
    header: list[str] | None, rows: Iterator[Numbered[list[str]]]
) -> Iterator[Numbered[list[str]]]:
    """Exports joined end to end repeat their header."""
    return (row for row in rows if row[1] != header)


def _line_of(text: str, lines: Stream[str]) -> int:
    return next(number for number, line in lines.sample if line == text)


def _from_line(stream: Stream[T], first: int) -> Stream[T]:
    return stream.through(lambda items: dropwhile(lambda item: item[0] < first, items))
