"""A sheet of an Excel workbook as lines of text, so that it is read exactly as a CSV file is."""

import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import IO, Any

from streamapt.records.record import MAX_DOCUMENT_BYTES, InputError, listed, missing_extra, quoted
from streamapt.records.stream import Numbered, Stream

MAGIC = b"PK\x03\x04"
DELIMITER = "\t"
MAX_UNPACKED_BYTES = 1 << 30
# A sheet is held as a rectangle, so two cells far apart could take all the memory there is.
MAX_CELLS = 50_000_000

_CELL = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]{0,9})(\d{1,12})["']""")
_CHUNK_BYTES = 1 << 20
_OVERLAP = 64


def read_workbook(source: io.BufferedReader, name: str | None) -> tuple[Stream[str], list[str]]:
    """The sheet of that `name`, or else the largest that is not hidden; and notes for the user."""
    data = source.read(MAX_DOCUMENT_BYTES + 1)
    if len(data) > MAX_DOCUMENT_BYTES:
        raise InputError(f"a workbook may have {MAX_DOCUMENT_BYTES >> 20} MiB; save it as CSV")
    _check_size(data)
    try:
        import python_calamine as calamine
    except ImportError:
        raise missing_extra("reading an Excel workbook", "python-calamine", "excel") from None
    try:
        book = calamine.load_workbook(io.BytesIO(data))
        if name is not None and name not in book.sheet_names:
            sheets = listed([quoted(each) for each in book.sheet_names])
            raise InputError(f"--sheet {quoted(name)} names no sheet; the sheets are {sheets}")
        shown = [
            each.name
            for each in book.sheets_metadata
            if each.visible == calamine.SheetVisibleEnum.Visible
            and each.typ == calamine.SheetTypeEnum.WorkSheet
        ]
        chosen = map(book.get_sheet_by_name, shown if name is None else [name])
        sheet = max(chosen, key=lambda each: each.height * each.width, default=None)
    except calamine.CalamineError as error:
        raise InputError(f"the workbook is damaged: {error}") from None
    if sheet is None or not sheet.height:
        raise InputError("the workbook has no rows to read")

    def lines() -> Iterator[Numbered[str]]:
        rows = sheet.iter_rows()
        return enumerate((DELIMITER.join(map(_cell, row)) for row in rows), 1)

    notes = []
    if name is None and len(shown) > 1:
        others = listed([quoted(each) for each in shown if each != sheet.name])
        notes.append(f"only the sheet {quoted(sheet.name)} is read; --sheet can name {others}")
    return Stream.repeatable(lines), notes


def _cell(value: Any) -> str:
    if isinstance(value, float):
        # Only cells of text may leave the decimal mark in doubt, as 1.234 would.
        number = repr(value).removesuffix(".0")
        return f"{number}0" if number[-4:-3] == "." and "e" not in number else number
    text = str(value)
    return '"' + text.replace('"', '""') + '"' if '"' in text or DELIMITER in text else text


def _check_size(data: bytes) -> None:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            archive.getinfo("xl/workbook.xml")
            if sum(part.file_size for part in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise InputError(
                    f"the workbook unpacks to over {MAX_UNPACKED_BYTES >> 30} GiB; save it as CSV"
                )
            for part in archive.infolist():
                with archive.open(part) as content:  # Reading it also proves its declared size.
                    _check_area(content)
    except InputError:
        raise
    except (zipfile.BadZipFile, zlib.error, KeyError, OSError, EOFError, RuntimeError, ValueError):
        raise InputError(
            "this is a zip archive, but no Excel workbook or a damaged one; "
            "unpack it, or save the sheet as CSV"
        ) from None


def _check_area(content: IO[bytes]) -> None:
    n_rows, n_columns, tail = 0, 1, b""
    while chunk := content.read(_CHUNK_BYTES):
        cells = _CELL.findall(tail + chunk)
        tail = chunk[-_OVERLAP:]
        if cells:
            letters, rows = map(set, zip(*cells, strict=True))
            n_rows = max(n_rows, *map(int, rows))
            n_columns = max(n_columns, *map(_column_number, letters))
        if n_rows * n_columns > MAX_CELLS:
            raise InputError(
                f"a sheet reaches over {n_rows:,} rows and {n_columns:,} columns, "
                f"which is more than {MAX_CELLS:,} cells"
            )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(letters.upper()[::-1]))
