"""Opening a file or a pipe: telling its format from its content, and reading it as records."""

import codecs
import io
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

from streamapt.records import parquet
from streamapt.records.delimited import read_delimited
from streamapt.records.documents import read_documents
from streamapt.records.fields import Fields
from streamapt.records.numbers import POINT
from streamapt.records.order import reverse, runs_newest_first, unfold
from streamapt.records.payload import decode_json
from streamapt.records.preamble import split_preamble
from streamapt.records.prometheus import is_prometheus, read_prometheus
from streamapt.records.record import MAX_DOCUMENT_BYTES, InputError, Record, RecordError
from streamapt.records.stream import SAMPLE_ROWS, Layout, Numbered, Reading, Stream, good
from streamapt.records.tables import read_table
from streamapt.records.text import Text
from streamapt.records.times import find_zone

_JSON_ARRAY = re.compile(r"\s*\[\s*(?:[{\[\]]|-?\d[\d.eE+-]*\s*,)")
# Below a comment, a row that starts with `[]` or `[1],` is more likely a table's units.
_JSON_DOCUMENT = re.compile(r"\[\s*(?:[{\[]|-?\d[\d.eE+-]*\s*,)|\{[ \t]*\n")
# A live pipe gets this many lines to make sense before it is refused.
_LINES_OF_GRACE = 20


class EmptyInput(InputError):
    """The input has no rows."""


@dataclass(frozen=True)
class Source:
    """The rows of an input, oldest first, each with its line number, and how it was understood."""

    rows: Iterator[Numbered[Record]]
    layout: Layout


def read_source(
    data: io.BufferedReader,
    fields: Fields,
    *,
    path: Path | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Source:
    """Read CSV, JSON Lines, a JSON array, a Prometheus range query or Parquet.

    Args:
        data: The open input. From a live pipe, each row is handed on as it arrives.
        fields: The key, time and values to take.
        path: Where `data` can be opened again, to settle what its first rows leave ambiguous.
        encoding: The text's encoding, if it has no byte-order mark and is not to be guessed.
        decimal: "." or ",", if the numbers are not to show it.

    Raises:
        InputError: Now or during the rows, if the input as a whole cannot be read.
    """
    if encoding is not None:
        _check_encoding(encoding)
    if data.peek(4).startswith(parquet.MAGIC):
        table = parquet.read_parquet(data)
        _require_rows(table.rows, "row")
        records, layout = read_table(table, fields, decimal or POINT)
        layout.unit = "row"
        rows = records.items
    else:
        text = Text(data, encoding)
        records, layout = _read_patiently(text, fields, path, encoding, decimal)
        rows = _noting_code_page(records.items, text, layout)
    if records.whole:
        _require_rows(records, layout.unit)
    if runs_newest_first(records.sample):
        layout.notes.append("the rows run newest first, so they are read from the last one up")
        rows = reverse(rows)
    if fields.timezone is not None:
        rows = unfold(rows, find_zone(fields.timezone))
    return Source(rows, layout)


def _read_patiently(
    text: Text, fields: Fields, path: Path | None, encoding: str | None, decimal: str | None
) -> Reading:
    """A live pipe may so far have sent only a header, so it is asked for more before giving up."""

    def again() -> Iterator[Numbered[str]]:
        if path is None:
            yield from text.held_lines()
        else:
            with path.open("rb") as data:
                yield from Text(data, encoding).lines()

    while True:
        text.read_ahead()
        sample = list(islice(text.held_lines(), SAMPLE_ROWS))
        lines = Stream(text.lines(), sample, again, whole=text.ended or path is not None)
        try:
            return _read_text(text, lines, fields, decimal)
        except InputError:
            if text.ended or text.is_full() or len(sample) >= _LINES_OF_GRACE:
                raise


def _read_text(text: Text, lines: Stream[str], fields: Fields, decimal: str | None) -> Reading:
    if is_prometheus(text.held):
        return read_prometheus(_document(text), fields)
    if _JSON_ARRAY.match(text.held):
        array = _document(text)
        records, layout = read_documents(Stream.repeatable(lambda: enumerate(array, 1)), fields)
        layout.unit = "item"
        return records, layout

    preamble, body = split_preamble(text.held)
    if preamble is not None and (_JSON_DOCUMENT.match(body) or is_prometheus(body)):
        line = text.held.count("\n", 0, len(text.held) - len(body)) + 1
        raise InputError(
            f"the JSON document at line {line} comes after {preamble}; "
            "remove everything before and after the document"
        )

    filled_lines = lines.through(_without_blanks)
    _require_rows(filled_lines, "line")
    filled = [line.lstrip() for line in good(filled_lines.sample)]
    if filled[0].rstrip() == "{":
        raise InputError("JSON objects must each be on one line; `jq -c .` puts them so")
    starts_with_object = filled[0][0] == "{" or body.startswith('{"')
    if starts_with_object or sum(line.startswith("{") for line in filled) >= len(filled) / 2:
        return read_documents(filled_lines.map(_decode_line), fields)
    wanted = [*fields.values, *fields.keys, *fields.categorical, *filter(None, [fields.time])]
    table = read_delimited(lines, wanted, decimal)
    _require_rows(table.rows, "line")
    return read_table(table, fields, decimal)


def _without_blanks(lines: Iterator[Numbered[str]]) -> Iterator[Numbered[str]]:
    return (item for item in lines if isinstance(item[1], RecordError) or item[1].strip())


def _decode_line(line: str) -> Any:
    return decode_json(line.rstrip(" \t,").encode())


def _document(text: Text) -> Any:
    try:
        return decode_json(text.document(), MAX_DOCUMENT_BYTES)
    except RecordError as error:
        raise InputError(str(error)) from None


def _require_rows(stream: Stream[Any], unit: str) -> None:
    """Where not one of the first rows can be read, the fault is not in the rows."""
    if not stream.sample:
        raise EmptyInput("there are no rows of data")
    if all(isinstance(item, RecordError) for _, item in stream.sample):
        line, error = stream.sample[0]
        raise InputError(f"none of the first rows can be read; {unit} {line}: {error}")


def _noting_code_page(
    rows: Iterator[Numbered[Record]], text: Text, layout: Layout
) -> Iterator[Numbered[Record]]:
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
