"""Rows of cells to records."""

from collections.abc import Callable

from streamapt.records.columns import Columns
from streamapt.records.conventions import ambiguous_number, find_time_format, shown_mark
from streamapt.records.delimited import Table
from streamapt.records.fields import Fields, join_key
from streamapt.records.names import tidy
from streamapt.records.numbers import COMMA, POINT, is_missing, parse_number
from streamapt.records.record import InputError, Record, quoted
from streamapt.records.stream import Layout, Reading, good
from streamapt.records.times import TimeParser


def read_table(table: Table, fields: Fields, decimal: str | None) -> Reading:
    """The records of a table, and how its columns were understood."""
    columns = Columns(table, fields)
    layout = Layout(
        time=" + ".join(columns.names[column] for column in columns.time) or None,
        keys=[columns.names[column] for column in columns.keys],
        features=list(columns.values | columns.categorical),
        left_out=columns.left_out,
        notes=[*table.notes, *_key_hint(table, columns)],
    )
    marks = _decimal_marks(table, columns, decimal, layout.notes)
    numeric = [(name, c, columns.units[c], marks[c]) for name, c in columns.values.items()]
    read_time = _time_reader(table, columns, fields)

    def record(cells: list[str]) -> Record:
        values = {
            name: parse_number(cells[column].rstrip().removesuffix(unit), mark)
            for name, column, unit, mark in numeric
        }
        for name, column in columns.categorical.items():
            values[name] = tidy(cells[column]) or None
        key = join_key([tidy(cells[column]) for column in columns.keys]) if columns.keys else None
        return Record(key, read_time(cells), values)

    return table.rows.map(record), layout


def _time_reader(
    table: Table, columns: Columns, fields: Fields
) -> Callable[[list[str]], float | None]:
    if not columns.time:
        return lambda cells: None
    first, last = columns.time[0], columns.time[-1]
    time_format = fields.time_format or find_time_format(
        columns.sample(first), lambda: (cells[first] for cells in good(table.rows.ahead()))
    )
    parse = TimeParser(fields.timezone, time_format).parse

    def read(cells: list[str]) -> float | None:
        text = cells[first] if first == last else f"{cells[first].strip()} {cells[last].strip()}"
        return None if is_missing(text) else parse(text)

    return read


def _decimal_marks(
    table: Table, columns: Columns, decimal: str | None, notes: list[str]
) -> dict[int, str | None]:
    """Each numeric column's decimal mark: as given, as its cells show, or as the others do."""
    marks = {c: decimal or shown_mark(columns.sample(c)) for c in columns.values.values()}
    common = next(filter(None, marks.values()), None)
    if common is None:
        example = ambiguous_number(cell for c in marks for cell in columns.sample(c))
        # Semicolons are a sign of decimal commas, so there even 1.234 is in doubt.
        in_doubt = table.delimiter == ";" or (example is not None and COMMA in example)
        if in_doubt:
            common = shown_mark(cells[c] for cells in good(table.rows.ahead()) for c in marks)
        if in_doubt and common is None and example is not None:
            common = _likely_mark(example, table, columns, notes)
    return {column: mark or common for column, mark in marks.items()}


def _likely_mark(example: str, table: Table, columns: Columns, notes: list[str]) -> str:
    """The decimal mark of a file in which every number with a mark has three digits after it."""
    mark, other = (COMMA, POINT) if COMMA in example else (POINT, COMMA)
    # Only thousands separators make neighbours of 987 and 1,012.
    is_grouping = any(
        ambiguous_number(cells) and any(len(cell) == 3 and cell.isdigit() for cell in cells)
        for cells in map(columns.sample, columns.values.values())
    )
    if mark == COMMA and not is_grouping and table.delimiter != ",":
        raise InputError(
            f"in numbers such as {quoted(example)} the comma could mark decimals or thousands; "
            "pass --decimal comma or --decimal point"
        )
    decimal = other if is_grouping or mark == COMMA else mark
    notes.append(
        f"{quoted(example)} is read as {parse_number(example, decimal):g}; if that is wrong, "
        f"pass --decimal {'comma' if decimal == POINT else 'point'}"
    )
    return decimal


def _key_hint(table: Table, columns: Columns) -> list[str]:
    """Times that repeat, and stop repeating within a column's groups, are several series."""
    if columns.keys or not columns.time:
        return []
    rows = list(good(table.rows.sample))
    times = [tuple(cells[column] for column in columns.time) for cells in rows]
    if len(set(times)) > 0.75 * len(rows):
        return []
    for name in columns.left_out:
        groups = [cells[columns.names.index(name)] for cells in rows]
        if len(set(groups)) <= len(rows) / 2 and len(set(zip(times, groups, strict=True))) == len(
            rows
        ):
            return [
                f"the rows look like one series for each {quoted(name)}; if so, pass it as --key"
            ]
    return []
