"""What a single cell cannot say and the rest of its file can: 01/02/2024, 45322.5 and 1,234."""

import re
from collections.abc import Callable, Iterable, Sequence

from streamapt.records.cells.numbers import COMMA, POINT, readings
from streamapt.records.cells.times import (
    DAY_FIRST,
    EPOCH,
    EXCEL,
    MONTH_FIRST,
    date_order,
    is_short_date,
)
from streamapt.records.record import InputError, quoted

_DATE_DIGITS = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d"
_COMPACT_FORMATS = {
    "%Y%m%d": re.compile(_DATE_DIGITS),
    "%Y%m%d%H%M": re.compile(_DATE_DIGITS + r"[0-2]\d[0-5]\d"),
    "%Y%m%d%H%M%S": re.compile(_DATE_DIGITS + r"[0-2]\d[0-5]\d[0-5]\d"),
}
# A spreadsheet's day numbers from 1990 to 2060.
_FIRST_SERIAL, _LAST_SERIAL = 32_874, 58_441


def find_time_format(sample: Sequence[str], ahead: Callable[[], Iterable[str]]) -> str | None:
    """The format that these times need, if any. `ahead` gives all that can be seen of them."""
    if short := next(filter(is_short_date, sample), None):
        if order := next(filter(None, map(date_order, ahead())), None):
            return order
        raise InputError(
            f"dates such as {quoted(short)} could have the day or the month first; "
            f"pass --time-format {DAY_FIRST} or --time-format {MONTH_FIRST}"
        )
    for pattern, shape in _COMPACT_FORMATS.items():
        if _most(shape.fullmatch(text) is not None for text in sample):
            return pattern
    if _most(any(_FIRST_SERIAL <= x <= _LAST_SERIAL for x in readings(t).values()) for t in sample):
        raise InputError(
            f"times such as {quoted(sample[0])} could be a spreadsheet's days or seconds; "
            f"pass --time-format {EXCEL} or --time-format {EPOCH}"
        )
    return None


def shown_mark(cells: Iterable[str]) -> str | None:
    """The decimal mark of the first cell that is a number under only one."""
    for cell in cells:
        if (POINT in cell or COMMA in cell) and len(found := readings(cell)) == 1:
            return found.popitem()[0]
    return None


def ambiguous_number(cells: Iterable[str]) -> str | None:
    """The first cell, such as 1,234, whose value depends on the decimal mark."""
    marked = (cell for cell in cells if POINT in cell or COMMA in cell)
    return next((cell for cell in marked if len(set(readings(cell).values())) > 1), None)


def _most(votes: Iterable[bool]) -> bool:
    """Nearly all, so that one bad row does not change how the others are read."""
    counted = list(votes)
    return sum(counted) > 0.9 * len(counted)
