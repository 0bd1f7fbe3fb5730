"""The reports that sysstat's `sar` and `mpstat` print."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta

from streamapt.records.cells.numbers import COMMA, POINT, parse_number
from streamapt.records.cells.times import MONTH_FIRST, TimeParser, date_order
from streamapt.records.fields import Fields
from streamapt.records.formats.format import Decoded, Format, Framing, Samples, Value
from streamapt.records.record import InputError, RecordError, quoted

_BANNER = re.compile(r"Linux \S+ \((?P<host>[^)\n]*)\)\s+(?P<date>\d[\d./-]+)\s.*\(\d+ CPU\)")
_CLOCK = re.compile(r"(\d\d)[:.](\d\d)[:.](\d\d)(?: ([AP])M)?(?: [A-Z]{3,5}(?=  ))?\s", re.I)
_START = re.compile(rf"\s*{_BANNER.pattern}\s*(?:\Z|\d\d[:.]\d\d)")
# "Average:", in the user's language.
_SUMMARY = re.compile(r"[^\d:]{1,20}:")
_EVENTS = ("LINUX", "COM")
_SIZES = {letter: 1024.0**power for power, letter in enumerate("BkMGTP")}
# A clock that goes further back than summer time takes it has passed midnight.
_CLOCK_CHANGE = timedelta(hours=1)


class Sar(Format):
    """Each report is a series for each CPU, interface or device that it has a row for."""

    name = "sar"
    framing = Framing.LINES

    def __init__(self, fields: Fields) -> None:
        super().__init__(fields)
        self._host, self._date = "", ""
        self._names: tuple[str, ...] = ()
        self._latest: dict[tuple[str, ...], datetime] = {}  # of each report

    @staticmethod
    def recognises(start: str) -> bool:
        return _START.match(start) is not None

    def decode(self, unit: str) -> Iterator[Decoded]:
        line = unit.strip()
        if banner := _BANNER.match(line):
            self._host, self._date, self._latest = banner["host"], banner["date"], {}
        elif clock := _CLOCK.match(line):
            cells = line[clock.end() :].split()
            if not cells or cells[0] in _EVENTS:
                return
            if any(isinstance(_value(cell), float) for cell in cells):
                yield self._sample(cells, self._moment(clock))
            else:
                self._names = tuple(cells)
                self._moment(clock)
        elif line and not _SUMMARY.match(line):
            raise RecordError("undecodable", f"{quoted(line)} does not start with a time")

    def _sample(self, cells: list[str], moment: datetime) -> Samples:
        if len(cells) != len(self._names):
            raise RecordError(
                "undecodable", f"expected {len(self._names)} fields, found {len(cells)}"
            )
        row = dict(zip(self._names, cells, strict=True))
        labels = {name: cell for name, cell in row.items() if name.isalpha() and name.isupper()}
        values = {name: _value(cell) for name, cell in row.items() if name not in labels}
        report = "..".join(dict.fromkeys([*values][:1] + [*values][-1:]))
        return Samples.one(report, {"host": self._host, **labels}, moment.isoformat(), values)

    def _moment(self, clock: re.Match[str]) -> datetime:
        """The local time of a line in the present report."""
        hour, minute, second = map(int, clock.groups()[:3])
        if clock[4]:
            hour = hour % 12 + 12 * (clock[4].upper() == "P")
        latest = self._latest.get(self._names) or self._first_day(is_american=bool(clock[4]))
        try:
            moment = latest.replace(hour=hour, minute=minute, second=second)
            moment += timedelta(days=latest - moment > _CLOCK_CHANGE)
        except (ValueError, OverflowError):
            raise RecordError("bad_time", f"cannot read the time {quoted(clock[0])}") from None
        self._latest[self._names] = moment
        return moment

    def _first_day(self, is_american: bool) -> datetime:
        order = self.fields.time_format or date_order(self._date)
        try:
            seconds = TimeParser(None, order or (MONTH_FIRST if is_american else None)).parse(
                self._date
            )
        except RecordError as error:
            raise InputError(f"in sar's first line, {error}") from None
        return datetime.fromtimestamp(seconds, UTC).replace(tzinfo=None)


def _value(cell: str) -> Value:
    """A number in the user's locale, and with `--human` perhaps in a unit."""
    size = _SIZES.get(cell[-1])
    value = parse_number(cell[:-1] if size else cell, COMMA if COMMA in cell else POINT)
    return value * (size or 1) if isinstance(value, float) else cell
