"""The CSV in which InfluxDB answers a Flux query, with or without its annotations."""

import csv
import re
from collections.abc import Iterator

from streamapt.records.cells.numbers import POINT, is_number, parse_number
from streamapt.records.fields import Fields
from streamapt.records.formats.format import Decoded, Format, Framing, Samples, Value
from streamapt.records.record import InputError, RecordError, quoted

_ANNOTATION = re.compile(r"\W*#(?:group|datatype|default)\b")
_DELIMITER = re.compile(r"[,;\t]")
_LINES_TO_TELL = 10
_NOT_DATA = frozenset(("", "table", "_start", "_stop", "_time", "_measurement", "_field"))


class AnnotatedCsv(Format):
    """A measurement's field with its tags is a series; in a pivoted table, the measurement is."""

    name = "influx-csv"
    framing = Framing.LINES
    parts = ("table", "_time", "_value", "_field", "_measurement")

    def __init__(self, fields: Fields) -> None:
        super().__init__(fields)
        self._delimiter = ","
        self._annotations: dict[str, list[str]] = {}
        self._names: list[str] = []

    @staticmethod
    def recognises(start: str) -> bool:
        return any(map(_is_header, start.split("\n")[:_LINES_TO_TELL]))

    def decode(self, unit: str) -> Iterator[Decoded]:
        is_header = _is_header(unit)
        if (is_header or _ANNOTATION.match(unit)) and (delimiter := _DELIMITER.search(unit)):
            # A spreadsheet that has saved the file again may have changed its delimiter.
            self._delimiter = delimiter[0]
            if self._names:
                self._annotations, self._names = {}, []
        try:
            rows = csv.reader([unit], delimiter=self._delimiter, skipinitialspace=True)
            cells = [cell.strip() for cell in next(rows)]
        except csv.Error as error:
            raise RecordError("undecodable", f"not valid CSV: {error}") from None
        if is_header:
            self._names = cells
        elif _ANNOTATION.match(unit):
            self._annotations[cells[0]] = cells
        elif any(cells) and not unit.startswith(("#", "sep=")):
            yield self._sample(cells)

    def _sample(self, cells: list[str]) -> Samples:
        if not self._names:
            raise RecordError("undecodable", "the row is above the header of its table")
        if len(cells) != len(self._names):
            raise RecordError(
                "undecodable", f"expected {len(self._names)} fields, found {len(cells)}"
            )
        given = enumerate(zip(self._names, cells, strict=True))
        row = {name: cell or self._annotation("#default", at) for at, (name, cell) in given}
        if self._names[1:] == ["error", "reference"]:
            raise InputError(f"InfluxDB answered with an error: {quoted(row['error'], 200)}")
        labels: dict[str, str] = {}
        values: dict[str, Value] = {}
        for at, name in enumerate(self._names):
            cell = row[name]
            if name in _NOT_DATA or (name, cell) == ("result", "_result"):
                continue
            if name != "_value" and ("_value" in row or self._is_tag(at, cell)):
                labels |= {name: cell} if cell else {}
            else:
                feature = row.get("_field") or name if name == "_value" else name
                is_text = self._annotation("#datatype", at) == "string"
                values[feature] = cell if is_text else parse_number(cell, POINT)
        series = ".".join(filter(None, (row.get("_measurement"), row.get("_field"))))
        return Samples.one(series, labels, row.get("_time") or row.get("_stop"), values)

    def _is_tag(self, at: int, cell: str) -> bool:
        """In a pivoted table, where tags and fields are both columns."""
        if self._names[at] == "result" or self._annotation("#group", at).lower() == "true":
            return True
        datatype = self._annotation("#datatype", at)
        if datatype:
            return datatype == "string" and "#group" not in self._annotations
        return not is_number(cell)

    def _annotation(self, name: str, at: int) -> str:
        cells = self._annotations.get(name, [])
        return cells[at] if 0 < at < len(cells) else ""


def _is_header(line: str) -> bool:
    if "table" not in line and "reference" not in line:
        return False
    names = [cell.strip('" \ufeff') for cell in _DELIMITER.split(line)]
    is_a_result = {"result", "table"} <= {*names} and not {"_time", "_value"}.isdisjoint(names)
    return is_a_result or names == ["", "error", "reference"]
