"""The time zone, the date and the year that a table states once, above its rows."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from datetime import UTC, datetime, timedelta, tzinfo

from streamapt.durations import DAY
from streamapt.records.cells.times import DAY_FIRST, TimeParser, date_order, find_zone
from streamapt.records.record import Record, RecordError
from streamapt.records.stream import Numbered

# Windows' Performance Monitor gives the minutes to add for UTC, and always writes the month first.
PERFORMANCE_MONITOR = re.compile(r"PDH.[CT]SV 4\.0.*\W\W?(?<![-\d])(-?\d{1,3})\W+$", re.I)
_ZONE = re.compile(
    r"(?<![a-z])(?:UTC|GMT)(?: ?([-+−]\d\d?(?::?\d\d)?))?(?![a-z]| ?[-+−]?\d)"
    r"|(?<=[( ])([-+−]\d\d:?\d\d)\b|([a-z]+(?:/[a-z_-]+){1,2})",
    re.IGNORECASE,
)
_ABBREVIATION = re.compile(r"(?:^|[(\[, ])([A-Z]{1,3}[SDE]T|(?i:UTC|GMT) ?[-+]?[\d:]+)\b")
_ZONE_LABEL = re.compile(r"time[ _]?zone(.{1,80})", re.IGNORECASE)
_DATE = re.compile(
    r"(?<![\d./-])(?:\d{4}([-/])\d\d\1\d\d|\d\d?([./])\d\d?\2\d{4}|\d\d?/\d\d?/\d\d"
    r"|\d\d? [A-Za-z]{3,9} \d{4})(?![\d/]|\.\d)"
)
_ZONE_OF_A_DATE = re.compile(r"\d{4} \d\d:\d\d:\d\d( [A-Z]{3,5}| [-+]\d\d(?:\d\d)?)\s*$")
_DSTAT_TIME = re.compile(r"\d\d-\d\d \d\d:\d\d:\d\d")
_HALF_A_DAY = 43_200
_LEAP_YEARS = 2000, 2004
# Times without a year may go back this far from the first before they count as the next year's.
_DISORDER = 31 * DAY


def about_the_time(headings: Iterable[str], titles: Iterable[str]) -> list[str]:
    """The texts that may state the zone: the time's headings, and titles that name a zone."""
    return [*headings, *(found[1] for title in titles if (found := _ZONE_LABEL.search(title)))]


def stated_zone(text: str) -> str | None:
    """The zone in a text, as `find_zone` takes it.

    >>> stated_zone("Date Time, GMT-07:00"), stated_zone("time (Europe/Rome)")
    ('-07:00', 'Europe/Rome')
    >>> stated_zone("(PDH-CSV 4.0) (India Standard Time)(-330)"), stated_zone("Date/Time")
    ('+05:30', None)
    """
    if bias := PERFORMANCE_MONITOR.search(text):
        hours, minutes = divmod(abs(int(bias[1])), 60)
        names = [f"{'-' if int(bias[1]) > 0 else '+'}{hours:02}:{minutes:02}"]
    else:
        found = ("".join(groups).replace("−", "-") or "UTC" for groups in _ZONE.findall(text))
        names = sorted(found, key=lambda name: not name[0].isalpha() or name == "UTC")
    return next(filter(_is_zone, names), None)


def stated_abbreviation(text: str) -> str | None:
    """A zone that cannot be used, such as CST, which several parts of the world have."""
    return found[1] if (found := _ABBREVIATION.search(text)) else None


def stated_dates(titles: Iterable[str]) -> list[str]:
    """The distinct dates in the lines above a table."""
    return list({found[0]: None for title in titles for found in _DATE.finditer(title)})


def dstat_format(titles: Iterable[str], example: str) -> str | None:
    """The format of dstat's times, which have the day first and no year."""
    is_dstat = any("dstat" in title.lower() for title in titles)
    return "%d-%m %H:%M:%S" if is_dstat and _DSTAT_TIME.fullmatch(example.strip()) else None


def zones_of_dates(titles: Iterable[str]) -> list[str]:
    """What follows a date and its time in a title, as `stated_zone` takes it."""
    zones = (found[1] for title in titles if (found := _ZONE_OF_A_DATE.search(title)))
    return [zone if zone[1].isalpha() else f" UTC{zone[1:]}" for zone in zones]


def lacks_year(time_format: str | None, example: str) -> bool:
    """Whether a time can be read, and leaves its year open."""
    try:
        return len({TimeParser("UTC", time_format, y).parse(example) for y in _LEAP_YEARS}) > 1
    except RecordError:
        return False


def nearest_year(titles: Iterable[str], time_format: str | None, example: str) -> int | None:
    """For a time without a year, the one that puts it nearest to the last date above the table."""
    try:
        date = stated_dates(titles)[-1]
        stated = TimeParser(None, date_order(date) or DAY_FIRST).parse(date)
    except (IndexError, RecordError):
        return None
    around, distances = datetime.fromtimestamp(stated, UTC).year, {}
    for year in around, around - 1, around + 1:
        with suppress(ValueError):
            distances[year] = abs(TimeParser("UTC", time_format, year).parse(example) - stated)
    return min(distances, key=distances.__getitem__, default=None)


def past_new_year(
    zone: str | None, time_format: str | None, year: int, first: str
) -> Callable[[str], float]:
    """Reads times without a year as of the twelve months from about the first of them on."""
    this, following = (TimeParser(zone, time_format, each).parse for each in (year, year + 1))
    earliest = this(first) - _DISORDER

    def parse(text: str) -> float:
        with suppress(RecordError):  # 29 February may be in the next year only.
            if (time := this(text)) >= earliest:
                return time
        return following(text)

    return parse


def past_midnight(rows: Iterator[Numbered[Record]], zone: tzinfo) -> Iterator[Numbered[Record]]:
    """For times of day on one stated date: where a key's clock falls far back, a day has begun."""
    latest: dict[str | None, tuple[float, int]] = {}
    for line, record in rows:
        if isinstance(record, Record) and (time := record.time) is not None:
            before, days = latest.get(record.key, (time, 0))
            days += before - time > _HALF_A_DAY
            latest[record.key] = time, days
            try:
                moment = datetime.fromtimestamp(time, zone) + timedelta(days=days)
            except OverflowError:
                pass
            else:
                record = record._replace(time=moment.timestamp())
        yield line, record


def _is_zone(name: str) -> bool:
    try:
        return find_zone(name) is not None
    except ValueError:
        return False
