"""Times that are not like the rest: holidays, and windows of maintenance."""

import math
from bisect import bisect_right
from collections.abc import Iterable
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import Any

from streamapt.detect import inputs
from streamapt.detect.expect import zones
from streamapt.durations import DAY

Window = tuple[float, float]
ORDINARY, HOLIDAY, MAINTENANCE = range(3)  # the occasions
_EPOCH = date(1970, 1, 1)


class _Checked(tuple[Window, ...]):
    """Windows that need no second look."""


def occasion(
    windows: tuple[Window, ...], holidays: tuple[str, ...], zone: str | None, time: float
) -> int:
    if math.isnan(time):
        return ORDINARY
    if (begun := bisect_right(windows, (time, math.inf))) and time < windows[begun - 1][1]:
        return MAINTENANCE
    is_holiday = holidays and _is_holiday(holidays, (time + zones.offset(zone, time)) // DAY)
    return HOLIDAY if is_holiday else ORDINARY


def checked_windows(given: Iterable[Any]) -> tuple[Window, ...]:
    """In epoch seconds and in order, with those that touch joined."""
    if type(given) is _Checked:  # Thousands of keys may share thousands of them.
        return given
    joined: list[Window] = []
    for start, end in sorted(map(_window, _each("maintenance", given))):
        if joined and start <= joined[-1][1]:
            start, end = joined[-1][0], max(end, joined.pop()[1])
        joined.append((start, end))
    return _Checked(joined)


def checked_holidays(given: Iterable[Any] | str | date) -> tuple[str, ...]:
    """As ISO dates and countries' codes."""
    # A calendar of the `holidays` package is empty until it is asked for a year.
    if country := getattr(given, "country", None):
        region = getattr(given, "subdiv", None)
        given = [*_each("holidays", given), f"{country}-{region}" if region else country]
    days = [given] if isinstance(given, str | date) else _each("holidays", given)
    return tuple(sorted(set(map(_holiday, days))))


def _each(option: str, given: Any) -> list[Any]:
    try:
        return list(given)
    except TypeError:
        raise ValueError(f"{option} must be a list, not {given!r}") from None


def _window(pair: Any) -> Window:
    try:
        start, end = map(inputs.seconds, pair)
    except (TypeError, ValueError):
        raise ValueError(f"maintenance must hold pairs of times, not {pair!r}") from None
    if not start < end:
        raise ValueError(f"a window of maintenance must start before it ends, unlike {pair!r}")
    return start, end


def _holiday(day: Any) -> str:
    text = str(day.date() if isinstance(day, datetime) else day).strip().upper()
    try:
        if text[:1].isdigit():
            return date.fromisoformat(text).isoformat()
        _country(text)
    except (ValueError, NotImplementedError):
        raise ValueError(
            "holidays must be dates such as '2026-12-25', or countries such as 'IT' or 'US-CA',"
            f" not {day!r}"
        ) from None
    return text


@lru_cache(maxsize=64)
def _country(code: str) -> Any:
    import holidays  # It takes a tenth of a second, and few need it.

    country, _, region = code.partition("-")
    if country not in holidays.list_supported_countries():
        raise ValueError(country)
    return holidays.country_holidays(country, subdiv=region or None)


@lru_cache(maxsize=1024)
def _is_holiday(names: tuple[str, ...], number: float) -> bool:
    try:
        day = _EPOCH + timedelta(days=number)
    except OverflowError:  # No calendar has this day.
        return False
    countries = (_country(name) for name in names if not name[0].isdigit())
    return day.isoformat() in names or any(day in country for country in countries)
