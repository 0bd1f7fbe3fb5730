"""Opening a file or a pipe: telling its format from its content, and reading it as records."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from streamapt.records.block import Piece, one_by_one
from streamapt.records.cells.numbers import POINT
from streamapt.records.cells.times import find_zone
from streamapt.records.documents.arrays import array_items
from streamapt.records.documents.parsing import decode_json
from streamapt.records.documents.preamble import split_preamble
from streamapt.records.documents.reader import read_documents
from streamapt.records.fields import Fields
from streamapt.records.formats import CSV, FORMATS, JSON, Format, Framing, recognise
from streamapt.records.record import InputError, RecordError
from streamapt.records.series.framing import protobuf_units, text_units
from streamapt.records.series.reader import read_export
from streamapt.records.stream import (
    SAMPLE_ROWS,
    Layout,
    Numbered,
    Reading,
    Stream,
    good,
    require_rows,
)
from streamapt.records.tables import excel, parquet
from streamapt.records.tables.blocks import in_blocks
from streamapt.records.tables.lookalikes import refuse_lookalike
from streamapt.records.tables.reader import read_table
from streamapt.records.tables.stacked import read_tables
from streamapt.records.text.compression import peek_inflated
from streamapt.records.text.decoding import Text
from streamapt.records.text.lines import Lines
from streamapt.records.time_order import reverse, runs_newest_first, unfold

_JSON_ARRAY = re.compile(r"\s*\[\s*(?:[{\[\]]|-?\d[\d.eE+-]*\s*,)")
# Below a comment, a row that starts with `[]` or `[1],` is more likely a table's units.
_JSON_DOCUMENT = re.compile(r"\[\s*(?:[{\[]|-?\d[\d.eE+-]*\s*,)|\{[ \t]*\n")
# A live pipe gets this many lines to make sense before it is refused.
_LINES_OF_GRACE = 20


@dataclass(frozen=True)
class Source:
    """The rows of an input, oldest first, each with its line number, and how it was understood.

    Long stretches of plain delimited text come as blocks.
    """

    rows: Iterator[Piece]
    layout: Layout


def read_source(
    data: io.BufferedReader,
    fields: Fields,
    *,
    path: Path | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    format: str | None = None,
    sheet: str | None = None,
) -> Source:
    """Read a table, JSON, or the export of a monitoring tool.

    Args:
        data: The open input. From a live pipe, each row is handed on as it arrives.
        fields: The key, time and values to take.
        path: Where `data` can be opened again, to settle what its first rows leave ambiguous.
        encoding: The text's encoding, if it has no byte-order mark and is not to be guessed.
        decimal: "." or ",", if the numbers are not to show it.
        format: "csv", "json" or one of `FORMATS`, if the content is not to tell.
        sheet: The sheet to read of a workbook.

    Raises:
        InputError: Now or during the rows, if the input as a whole cannot be read.
    """
    if encoding is not None:
        _check_encoding(encoding)
    rows: Iterator[Piece]
    start = data.peek(4)
    named = FORMATS.get(format) if format else recognise(peek_inflated(data), fields)
    if start.startswith(excel.MAGIC):
        lines, notes = excel.read_workbook(data, sheet)
        records, layout = read_tables(lines, fields, decimal, excel.DELIMITER)
        layout.unit, rows = "row", records.items
        layout.notes += notes
    elif sheet is not None:
        raise InputError("--sheet is for Excel workbooks, and this is none")
    elif start.startswith(parquet.MAGIC):
        table = parquet.read_parquet(data)
        require_rows(table.rows.sample, "row")
        records, layout = read_table(table, fields, decimal or POINT)
        layout.unit, rows = "row", records.items
    elif named is not None and named.framing is Framing.PROTOBUF:
        at_hand = None if data.seekable() else 1
        records, layout = read_export(named, protobuf_units(data), at_hand, fields)
        rows = records.items
    else:
        text = Text(data, encoding)
        reader = _TextReader(text, fields, path, encoding, decimal, format)
        records, layout = reader.read()
        rows = records.items
        if records.read_block is not None:
            rows = in_blocks(rows, reader.lines, records.read_block)
        rows = _noting_code_page(rows, text, layout)
    if records.whole:
        require_rows(records.sample, layout.unit)
    if runs_newest_first(records.sample):
        layout.notes.append("the rows run newest first, so they are read from the last one up")
        rows = reverse(one_by_one(rows))
    if zone := layout.timezone or fields.timezone:
        rows = unfold(rows, find_zone(zone), fields.are_events)
    layout.one_value |= fields.per_column
    return Source(rows, layout)


@dataclass
class _TextReader:
    text: Text
    fields: Fields
    path: Path | None
    encoding: str | None
    decimal: str | None
    format: str | None
    lines: Lines = field(init=False)  # those that plain text is being read from

    def read(self) -> Reading:
        """A live pipe may so far have sent only a header, so it gets time before it is refused."""
        text = self.text
        while True:
            text.read_ahead()
            sample = list(islice(text.held_lines(), SAMPLE_ROWS))
            whole = text.ended or self.path is not None
            if format := self._own_format():
                units = good(format.join_lines(iter(sample)))
                at_hand = None if whole else sum(bool(unit.strip()) for unit in units)
                return read_export(format, text_units(text, format), at_hand, self.fields)
            self.lines = text.lines()
            try:
                return self._read_plain(Stream(self.lines, sample, self._again, whole))
            except InputError:
                if text.ended or text.is_full() or len(sample) >= _LINES_OF_GRACE:
                    raise

    def _again(self) -> Iterator[Numbered[str]]:
        if self.path is None:
            yield from self.text.held_lines()
        else:
            with self.path.open("rb") as data:
                yield from Text(data, self.encoding).lines()

    def _own_format(self) -> type[Format] | None:
        """The format of the text, if it is one that names its own series."""
        held = self.text.held
        if self.format is not None:
            return FORMATS.get(self.format)
        refuse_lookalike(held)
        if format := recognise(held, self.fields):
            return format
        preamble, body = split_preamble(held)
        format = None if preamble is None else recognise(body, self.fields)
        is_whole = format is not None and format.framing is Framing.ANSWER
        if preamble is not None and (is_whole or _JSON_DOCUMENT.match(body)):
            line = held.count("\n", 0, len(held) - len(body)) + 1
            raise InputError(
                f"the JSON document at line {line} comes after {preamble}; "
                "remove everything before and after the document"
            )
        return format

    def _read_plain(self, lines: Stream[str]) -> Reading:
        if self.format != CSV and _JSON_ARRAY.match(self.text.held):
            records, layout = read_documents(array_items(self.text.document()), self.fields)
            layout.unit = "item"
            return records, layout
        filled = lines.through(_without_blanks)
        require_rows(filled.sample, "line")
        if self.format == CSV or not self._is_json([x.lstrip() for x in good(filled.sample)]):
            return read_tables(lines, self.fields, self.decimal)
        return read_documents(filled.map(_decode_line), self.fields)

    def _is_json(self, lines: list[str]) -> bool:
        if lines[0].rstrip() == "{":
            raise InputError("JSON objects must each be on one line; `jq -c .` puts them so")
        _, body = split_preamble(self.text.held)
        if self.format == JSON or lines[0][0] == "{" or body.startswith('{"'):
            return True
        return sum(line.startswith("{") for line in lines) >= len(lines) / 2


def _without_blanks(lines: Iterator[Numbered[str]]) -> Iterator[Numbered[str]]:
    return (item for item in lines if isinstance(item[1], RecordError) or item[1].strip())


def _decode_line(line: str) -> Any:
    return decode_json(line.rstrip(" \t,").encode())


def _noting_code_page(rows: Iterator[Piece], text: Text, layout: Layout) -> Iterator[Piece]:
    yield from rows
    if text.code_page is not None:
        layout.notes.append(
            f"the text is not UTF-8 and was read as {text.code_page}; "
            "if names look wrong, pass --encoding"
        )


def _check_encoding(encoding: str) -> None:
    try:
        b"text".decode(encoding, "replace")
        codecs.getincrementaldecoder(encoding)
    except (LookupError, ValueError):
        raise InputError(f"--encoding {encoding!r} is unknown; try a name such as cp1250") from None
