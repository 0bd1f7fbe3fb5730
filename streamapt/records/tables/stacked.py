"""Delimited text that may hold several tables, one below another, each under its own names."""

from collections import deque
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain, dropwhile, islice

from streamapt.records.block import Block
from streamapt.records.cells.names import fold
from streamapt.records.fields import Fields, shortened
from streamapt.records.record import EmptyInput, InputError, Record, RecordError, listed
from streamapt.records.stream import (
    SAMPLE_ROWS,
    Layout,
    Numbered,
    Reading,
    Stream,
    require_rows,
)
from streamapt.records.tables.boundaries import Lines, Section
from streamapt.records.tables.delimited import find_delimiter, read_delimited
from streamapt.records.tables.reader import read_table

_LIVE_SAMPLE_ROWS = 20
_MAX_NOTED_TABLES = 20


def read_tables(
    lines: Stream[str], fields: Fields, decimal: str | None, delimiter: str | None = None
) -> Reading:
    """The records of all the tables. One with other features than the first has other keys."""
    if delimiter is None:
        delimiter, lines = find_delimiter(lines, decimal)
    return _Tables(lines, delimiter, fields, decimal).read()


class _Tables:
    def __init__(
        self, lines: Stream[str], delimiter: str, fields: Fields, decimal: str | None
    ) -> None:
        self._lines, self._delimiter = lines, delimiter
        self._fields, self._decimal = fields, decimal
        self._numbers: dict[frozenset[str], int] = {}  # of the later tables, by their features
        self._refused: set[str] = set()

    def read(self) -> Reading:
        lines, first = self._lines, Section(self._delimiter)
        head = lines.through(lambda items: Section(self._delimiter).lines(items))
        head = replace(head, items=first.lines(lines.items))
        try:
            records, layout = self._table(head, self._fields)
        except InputError:
            # What the user named may be in the tables further down.
            named, values = set(map(fold, self._fields.named)), set(map(fold, self._fields.values))
            (_, own), *later = self._names_of_tables() if named else [(0, named)]
            if named <= own or not named <= own.union(*(names for _, names in later)):
                raise
            if values and not values & own:
                return self._from(next(start for start, names in later if values & names))
            records, layout = self._table(head, self._fields_among(own))
        self._first_features = frozenset(layout.features)
        items, read = chain(records.items, self._after(first, layout)), records.read_block

        def read_block(number: int, text: str) -> Block | None:
            return read(number, text) if read and first.goes_on(number, text) else None

        return replace(records, items=items, read_block=read_block), layout

    def _from(self, start: int) -> Reading:
        rest = self._lines.through(lambda items: _from_line(items, start))
        self._lines = replace(rest, sample=list(islice(rest.ahead(), SAMPLE_ROWS)))
        return self.read()

    def _table(self, lines: Stream[str], fields: Fields) -> Reading:
        require_rows(lines.sample, "line")
        table = read_delimited(lines, self._delimiter, fields.named, self._decimal)
        require_rows(table.rows.sample, "line")
        return read_table(table, fields, self._decimal)

    def _names_of_tables(self) -> Iterator[tuple[int, set[str]]]:
        """Each table's first line and its names, as far as can be seen ahead."""
        items, header = self._lines.ahead(), None
        while True:
            section = Section(self._delimiter, header)
            deque(section.lines(items), maxlen=0)
            yield header[0] if header else 0, section.names
            if (header := section.next_header) is None:
                return

    def _after(self, section: Section, layout: Layout) -> Iterator[Numbered[Record]]:
        while (header := section.next_header) is not None:
            section = Section(self._delimiter, header)
            items = section.lines(self._lines.items)
            yield from self._later_table(header, section.names, items, layout)

    def _later_table(
        self, header: tuple[int, str], names: set[str], items: Lines, layout: Layout
    ) -> Iterator[Numbered[Record]]:
        start, text = header
        whole = self._lines.whole
        sample = list(islice(items, SAMPLE_ROWS if whole else _LIVE_SAMPLE_ROWS))
        items = chain(sample, items)

        def ahead() -> Lines:
            if not whole or len(sample) < SAMPLE_ROWS:
                return iter(sample)
            following = _from_line(self._lines.ahead(), start + 1)
            return Section(self._delimiter, header).lines(following)

        try:
            records, own = self._table(
                Stream(items, sample, ahead, whole), self._fields_among(names)
            )
        except EmptyInput:
            yield start, RecordError("undecodable", "the row has only names, and no rows follow")
            return
        except InputError as error:
            if text not in self._refused and len(self._refused) < _MAX_NOTED_TABLES:
                self._refused.add(text)
                layout.notes.append(f"the table at line {start} is left out: {error}")
            deque(items, maxlen=0)
            return
        n_tables = len(self._numbers)
        suffix = self._suffix(frozenset(own.features))
        for line, record in records.items:
            if suffix and isinstance(record, Record):
                key = suffix if record.key is None else shortened(f"{record.key}|{suffix}")
                record = record._replace(key=key)
            yield line, record
        if n_tables < len(self._numbers) <= _MAX_NOTED_TABLES:
            layout.features += [name for name in own.features if name not in layout.features]
            layout.notes.append(
                f"line {start} starts another table, of {listed(own.features)}; "
                f"it has monitors of its own, with {suffix!r} in their key"
            )
            layout.notes += [f"in {suffix}, {note}" for note in own.notes]

    def _fields_among(self, names: set[str]) -> Fields:
        """The user's choice, as far as a table has those columns."""
        fields = self._fields

        def present(chosen: tuple[str, ...]) -> list[str]:
            return [name for name in chosen if fold(name) in names]

        if fields.values and not present(fields.values):
            raise InputError("it has no column that --value names")
        return fields.but(
            values=present(fields.values),
            keys=present(fields.keys),
            categorical=present(fields.categorical),
            time=fields.time if fold(fields.time or "") in names else None,
        )

    def _suffix(self, features: frozenset[str]) -> str:
        """Nothing for the first table again, perhaps with columns moved, added or dropped."""
        if features <= self._first_features or features >= self._first_features:
            return ""
        return f"table {self._numbers.setdefault(features, len(self._numbers) + 2)}"


def _from_line(items: Lines, first: int) -> Lines:
    return dropwhile(lambda item: item[0] < first, items)
