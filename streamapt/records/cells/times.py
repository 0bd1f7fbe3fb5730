"""Timestamps, however they are written, to epoch seconds."""

import re
from datetime import UTC, date, datetime, timedelta, tzinfo
from zoneinfo import ZoneInfo

from dateutil import parser, tz

from streamapt.records.record import RecordError, quoted

DAY_FIRST, MONTH_FIRST, EPOCH, EXCEL = _KEYWORDS = "day-first", "month-first", "epoch", "excel"

# Epochs are told apart by size: 1e11 is the year 5138 in seconds and 1973 in milliseconds.
_EPOCH_UNITS = ((1e11, 1), (1e14, 10**3), (1e17, 10**6), (1e20, 10**9))
# A day inside what `datetime` holds, so that every time can be shown in every zone.
_EARLIEST = datetime(1, 1, 2, tzinfo=UTC).timestamp()
_LATEST = datetime(9999, 12, 31, tzinfo=UTC).timestamp()
_UNIX_DAY_ZERO = datetime(1970, 1, 1)
_EXCEL_DAY_ZERO = datetime(1899, 12, 30)
_LONGEST_TEXT = 100
_SHORT_DATE = re.compile(r"(\d\d?)([./-]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?![\d:]|\.\d),?(.*)", re.ASCII)
_MONTH = r"\b(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\b"
_TIME_LIKE = re.compile(
    r"\d{4}([-/.])\d\d?\1\d|\d{4}-\d\d$|\d{8}T\d|\d\d?:\d\d(?::\d\d[\d.,]*)? ?(?:[AP]M)?$"
    rf"|(?:[a-z]+,? )?(?:\d\d?[ /-]{_MONTH}|{_MONTH}\.?[ -]+\d)",
    re.ASCII | re.IGNORECASE,
)
_OFFSET = re.compile(r"(?:UTC|GMT)?([+-])(\d\d?):?(\d\d)?", re.ASCII)
_UTC_BEFORE_OFFSET = re.compile(r"(?:UTC|GMT)(?=[+-]\d)| \(.*\)$")
# As Kibana and web servers' logs write times.
_BEFORE_CLOCK = re.compile(r" @ |(?<=/\d{4}):")
_YEAR_IN_PATTERN = re.compile("%[YyGcx]")
# What a time leaves out comes from here, not from today, so that a replay reads the same.
_DEFAULT_DATE = datetime(2000, 1, 1)
_STRPTIME_YEAR = 1900


class TimeParser:
    """Reads a time without remembering earlier ones.

    Args:
        timezone: An IANA name or an offset, for times that carry none. UTC by default.
        time_format: "day-first", "month-first", "epoch", "excel" or a `strptime` pattern.
        year: For times that have none.

    >>> TimeParser("Europe/Rome").parse("1 Jan 1970 1:01 AM")
    60.0
    """

    def __init__(
        self, timezone: str | None = None, time_format: str | None = None, year: int | None = None
    ) -> None:
        self._zone = None if timezone is None else find_zone(timezone)
        self._order = time_format if time_format in (DAY_FIRST, MONTH_FIRST) else None
        self._pattern = None if time_format in _KEYWORDS else time_format
        self._from_number = self._from_serial if time_format == EXCEL else _from_epoch
        self._default = _DEFAULT_DATE if year is None else _DEFAULT_DATE.replace(year=year)
        self._year = _STRPTIME_YEAR if year is None else year
        if self._pattern is not None:
            _check_pattern(self._pattern)

    def parse(self, value: object) -> float:
        """Epoch seconds for a number or text; otherwise a `RecordError`."""
        try:
            if isinstance(value, str):
                return self._from_text(value.strip())
            if isinstance(value, float | int) and not isinstance(value, bool):
                return self._from_text(str(value)) if self._pattern else self._from_number(value)
        except RecordError:
            raise
        except (ValueError, ArithmeticError):
            pass
        fix = f" as {self._pattern!r}" if self._pattern else "; --time-format gives the pattern"
        raise RecordError("bad_time", f"cannot read the time {quoted(value)}{fix}")

    def _from_text(self, text: str) -> float:
        if len(text) > _LONGEST_TEXT:
            raise ValueError(text)
        if self._pattern is not None:
            return self._seconds(_strptime(text, self._pattern, self._year))
        if ":" not in text:
            try:
                number = int(text) if text.isdigit() else float(text.replace(",", "."))
            except ValueError:
                pass
            else:
                return self._from_number(number)
        if short := _SHORT_DATE.match(text):
            text = self._year_first(short)
        try:
            return self._seconds(datetime.fromisoformat(text))
        except ValueError:
            if not looks_like_time(text):  # dateutil would make a date of almost anything.
                raise
            # dateutil reads "GMT+1" as POSIX does, an hour behind; people mean an hour ahead.
            text = _BEFORE_CLOCK.sub(" ", _UTC_BEFORE_OFFSET.sub("", text))
            return self._seconds(
                parser.parse(text, default=self._default, tzinfos=self._named_zone)
            )

    def _from_serial(self, days: float) -> float:
        return self._seconds(_EXCEL_DAY_ZERO + timedelta(seconds=round(days * 86_400)))

    def _year_first(self, short: re.Match[str]) -> str:
        first, _, second, year, rest = short.groups()
        order = self._order or date_order(short[0])
        if order is None and int(first) != int(second):
            raise RecordError(
                "bad_time",
                f"the date {quoted(short[0])} could have the day or the month first; "
                f"pass --time-format {DAY_FIRST} or --time-format {MONTH_FIRST}",
            )
        day, month = (first, second) if order == DAY_FIRST else (second, first)
        if len(year) == 2:
            year = ("19" if year >= "69" else "20") + year
        return date(int(year), int(month), int(day)).isoformat() + rest

    def _named_zone(self, name: str | None, offset: int | None) -> tzinfo | None:
        if offset is not None:
            return tz.tzoffset(name, offset)
        if name is not None and self._zone is None:
            raise RecordError(
                "bad_time", f"{name!r} names no single time zone; pass --timezone, as Europe/Rome"
            )
        return self._zone

    def _seconds(self, moment: datetime) -> float:
        if moment.tzinfo is None:
            if self._zone is None:
                return _in_range((moment - _UNIX_DAY_ZERO).total_seconds())
            moment = moment.replace(tzinfo=self._zone)
        return _in_range(moment.timestamp())


def date_order(text: str) -> str | None:
    """Whether a date such as 31/01/2024 shows by itself that the day or the month is first."""
    short = _SHORT_DATE.match(text.strip())
    if short is None:
        return None
    if int(short[3]) > 12:
        return MONTH_FIRST
    # No locale puts the month first in a date with dots.
    return DAY_FIRST if int(short[1]) > 12 or short[2] == "." else None


def looks_like_time(text: str) -> bool:
    """Whether `text` has the shape of a date or a time of day, as opposed to a number or a word."""
    return _TIME_LIKE.match(text) is not None or is_short_date(text)


def is_short_date(text: str) -> bool:
    """Whether `text` starts with a date whose year comes last, so that its order matters."""
    return _SHORT_DATE.match(text.strip()) is not None


def find_zone(name: str) -> tzinfo:
    """The time zone for an IANA name or an offset such as +05:30."""
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) < 24:
        seconds = int(offset[2]) * 3600 + int(offset[3] or 0) * 60
        return tz.tzoffset(None, -seconds if offset[1] == "-" else seconds)
    try:
        return UTC if name.upper() == "UTC" else ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"unknown time zone {quoted(name)}; use a name such as Europe/Rome, or +01:00"
        ) from None


def _strptime(text: str, pattern: str, year: int) -> datetime:
    """`year` is for a pattern that has none, which Python 3.13 deprecates."""
    if _YEAR_IN_PATTERN.search(pattern):
        return datetime.strptime(text, pattern)
    return datetime.strptime(f"{year} {text}", f"%Y {pattern}")


def _check_pattern(pattern: str) -> None:
    try:
        _strptime(_DEFAULT_DATE.replace(tzinfo=UTC).strftime(pattern), pattern, _DEFAULT_DATE.year)
        usable = "%" in pattern
    except (ValueError, re.error):
        usable = False
    if not usable:
        raise ValueError(
            f"the time format {quoted(pattern)} is not {', '.join(_KEYWORDS)} "
            "or a strptime pattern such as '%d/%m/%Y %H:%M'"
        )


def _from_epoch(number: float) -> float:
    for limit, per_second in _EPOCH_UNITS:
        if abs(number) < limit:
            return _in_range(number / per_second)
    raise ValueError(number)


def _in_range(seconds: float) -> float:
    if not _EARLIEST <= seconds <= _LATEST:
        raise ValueError(seconds)
    return seconds
