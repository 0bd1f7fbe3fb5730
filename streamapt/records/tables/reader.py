"""Rows of cells to records."""

from collections.abc import Callable
from dataclasses import replace
from datetime import UTC

from streamapt.records.block import Block
from streamapt.records.cells.locales import ambiguous_number, find_time_format, shown_mark
from streamapt.records.cells.names import fold, tidy
from streamapt.records.cells.numbers import COMMA, POINT, is_missing, parse_number
from streamapt.records.cells.times import MONTH_FIRST, TimeParser, find_zone
from streamapt.records.cells.units import parse_quantity
from streamapt.records.fields import Fields, join_key
from streamapt.records.missing_key import Mixing
from streamapt.records.record import InputError, Record, RecordError, Values, listed, quoted
from streamapt.records.stream import Layout, Reading, good
from streamapt.records.tables import metadata
from streamapt.records.tables.blocks import BlockBuilder, Cells, Selection
from streamapt.records.tables.columns import Columns
from streamapt.records.tables.delimited import Table, columns_of

_SUMS = ("total", "totals", "grandtotal", "sum", "average", "mean")


def read_table(table: Table, fields: Fields, decimal: str | None) -> Reading:
    """The records of a table, and how its columns were understood."""
    columns = Columns(table, fields)
    layout = Layout(
        time=" + ".join(columns.names[column] for column in columns.time) or None,
        keys=[columns.names[column] for column in columns.keys],
        features=list(columns.values | columns.categorical),
        left_out=columns.left_out,
        notes=[*table.notes, *columns.notes],
    )
    marks = _decimal_marks(table, columns, decimal, layout.notes)
    numeric = [(name, c, columns.units[c], marks[c]) for name, c in columns.values.items()]
    date = _stated_date(table, columns, layout.notes)
    read_time = _time_reader(table, columns, fields, date, layout)
    could_be_keys = [] if fields.are_events else columns.could_be_keys()

    def read_key(cells: Cells) -> str | None:
        return join_key([tidy(cells[column]) for column in columns.keys]) if columns.keys else None

    def record(cells: list[str]) -> Record:
        values: Values = {
            name: parse_quantity(cells[c], unit, mark) for name, c, unit, mark in numeric
        }
        for name, column in columns.categorical.items():
            values[name] = tidy(cells[column]) or None
        key, time = read_key(cells), read_time(cells)
        if time is None and columns.time and fold(cells[0]) in _SUMS:
            raise RecordError(
                "undecodable", f"{quoted(cells[0])} has no time, so it sums up other rows"
            )
        return Record(key, time, values)

    def candidates(cells: list[str]) -> dict[str, str]:
        return {columns.names[column]: cells[column] for column in could_be_keys}

    mixing = Mixing(table.rows, record, candidates, layout.notes)
    blocks = BlockBuilder(
        Selection(columns.keys, read_key), Selection(columns.time, read_time), numeric
    )

    def read_block(first_line: int, lines: str) -> Block | None:
        cells = columns_of(lines, table)
        if cells is None or (block := blocks.build(first_line, cells)) is None:
            return None
        return block if mixing.lets_pass(block, lambda row: [x[row] for x in cells]) else None

    records = replace(mixing.records, read_block=None if columns.categorical else read_block)
    if date:
        zone = layout.timezone or fields.timezone
        records = records.through(
            lambda rows: metadata.past_midnight(rows, find_zone(zone) if zone else UTC)
        )
    return records, layout


def _stated_date(table: Table, columns: Columns, notes: list[str]) -> str | None:
    """The date above a table whose rows have only the time of day."""
    dates = metadata.stated_dates(table.titles) if columns.lacks_date() else []
    if len(dates) == 1:
        notes.append(f"the times start on {dates[0]}, the date above the table")
        return dates[0]
    if dates:
        notes.append(f"the times have no date, and it could be any of {listed(dates)}")
    return None


def _time_reader(
    table: Table, columns: Columns, fields: Fields, date: str | None, layout: Layout
) -> Callable[[Cells], float | None]:
    if not columns.time:
        return lambda cells: None
    first, *others = columns.time
    headings = [heading for column in columns.time for heading in table.headings(column)]

    def text_of(cells: Cells) -> str:
        text = " ".join(cells[c].strip() for c in columns.time) if others else cells[first]
        return text if date is None or is_missing(text) else f"{date} {text.strip()}"

    if fields.time_format is not None:
        time_format: str | None = fields.time_format
    elif any(map(metadata.PERFORMANCE_MONITOR.search, headings)):
        time_format = MONTH_FIRST
    elif date is not None:
        time_format = find_time_format([date], lambda: [date])
    else:
        time_format = find_time_format(
            columns.sample(first), lambda: (cells[first] for cells in good(table.rows.ahead()))
        )
    example = next(map(text_of, good(table.rows.sample)))
    time_format = time_format or metadata.dstat_format(table.titles, example)
    statements = metadata.about_the_time(headings, table.titles)
    year = None if columns.lacks_date() else _year(table, time_format, example, layout.notes)
    if year is not None:
        statements += metadata.zones_of_dates(table.titles)
    layout.timezone = _zone(statements, fields, time_format, example, layout.notes)
    zone = layout.timezone or fields.timezone
    parse: Callable[[str], float] = TimeParser(zone, time_format).parse
    if year is not None:
        parse = metadata.past_new_year(zone, time_format, year, example)
    return lambda cells: None if is_missing(text := text_of(cells)) else parse(text)


def _year(table: Table, time_format: str | None, example: str, notes: list[str]) -> int | None:
    """The year in which times start that have none, if a title gives it."""
    if not metadata.lacks_year(time_format, example):
        return None
    year = metadata.nearest_year(table.titles, time_format, example)
    if year is None:
        notes.append(
            "the times have no year, and no title gives one, so years and weekdays are wrong"
        )
    else:
        notes.append(f"the times start in {year}, going by the date above the table")
    return year


def _zone(
    statements: list[str], fields: Fields, time_format: str | None, example: str, notes: list[str]
) -> str | None:
    """The zone that the table states. `--timezone` stays if it agrees, as it knows summer time."""
    zone = next(filter(None, map(metadata.stated_zone, statements)), None)
    if zone is None:
        name = next(filter(None, map(metadata.stated_abbreviation, statements)), None)
        if name and fields.timezone is None:
            notes.append(
                f"{name!r} names no single zone, so times are read as UTC; pass --timezone"
            )
        return None
    try:
        readings = {TimeParser(z, time_format).parse(example) for z in (zone, fields.timezone)}
    except RecordError:
        readings = set()
    if len(readings) != 1:
        notes.append(f"times without an offset are read in {zone}, the zone that the file states")
    return None if len(readings) == 1 and fields.timezone else zone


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
