"""Numbers with units, which dashboards change from one row to the next: 900 ms, then 1.2 s."""

import re
from collections.abc import Sequence
from functools import lru_cache

from streamapt.records.cells.names import time_rank
from streamapt.records.cells.numbers import is_number, parse_number

_QUANTITY = re.compile(r"(.{0,40}\d)(\s?)([^\d\s.,][^\d]{0,23})")
_PREFIXES = {
    **{prefix: 1000.0**-power for power, prefix in enumerate("munp", 1)},
    **dict.fromkeys("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", 1e-6),
    **{prefix: 1000.0**power for power, prefix in enumerate("KMGTPE", 1)},
    **{f"{prefix}i": 1024.0**power for power, prefix in enumerate("KMGTPE", 1)},
    "k": 1e3,
}
# Those that may stand by themselves, as in "4.2 K" and "4.2 Mil req/s".
_MULTIPLES = {"Mil": 1e6, "Bil": 1e9, "Tri": 1e12} | {p: f for p, f in _PREFIXES.items() if f > 1}
_SECONDS = {
    name: seconds
    for seconds, names in {
        1: "sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86_400: "d day days",
        7 * 86_400: "week weeks",
        365 * 86_400: "year years",
    }.items()
    for name in names.split()
}
_KNOWN = re.compile(
    r"(?:|s|B|b|bits?|bytes?|bps|pps|ops|iops|req|p|c|W|Wh|VA|V|A|Hz|Pa|bar|g|m|L|J|°[CF])"
    r"(?:/(?:s|sec|min|h))?"
)
_IN_A_UNITS_ROW = re.compile(
    r"[\[(].*[\])]|[%°].{0,2}|-+|deg ?[cf]|volts?|ts|rn|utc|hpa|rpm|ppm|avg|smp|tot|m\^?[23].*",
    re.IGNORECASE,
)


def column_unit(cells: Sequence[str]) -> str:
    """The unit of a column: the first in it, if the others can be converted to that; or "".

    >>> column_unit(["0", "900 ms", "1.2 s"]), column_unit(["792", "4.2 K"])
    ('ms', '')
    >>> column_unit(["200 OK", "404 Not Found"]), column_unit(["900 ms", "3 GiB"])
    ('', '')
    """
    units = ["" if is_number(cell) else _split(cell)[1] or None for cell in cells if cell != "0"]
    first = next(filter(None, units), "")
    if not first or (units[0] == "" and _factor(first, "")):
        return ""
    n_fitting = sum(unit is not None and _factor(unit, first) is not None for unit in units)
    if _is_known(first):  # A stray word or a bare number does not make text of the column.
        return first if n_fitting > len(units) / 2 else ""
    return first if n_fitting == len(units) else ""


def without_unit(cell: str, unit: str) -> str:
    """The number in a cell as it is written, if its unit can be converted to `unit`."""
    number, own = _split(cell)
    return number if own and _factor(own, unit) else cell


def is_converted(cell: str, unit: str) -> bool:
    """Whether a cell holds a number in another unit, which `parse_quantity` converts."""
    number, own = _split(cell)
    return is_number(number) and _factor(own, unit) not in (None, 1)


def parse_quantity(cell: str, unit: str, decimal: str | None) -> float | str | None:
    """As `parse_number`, but in `unit`.

    >>> parse_quantity("1,5 GiB", "MiB", None), parse_quantity("792", "K", None)
    (1536.0, 0.792)
    """
    value = parse_number(cell, decimal)
    if isinstance(value, str):
        number, own = _split(value)
        found, factor = parse_number(number, decimal), _factor(own, unit)
        return _scaled(found, factor) if factor and isinstance(found, float) else value
    return _scaled(value, _factor("", unit) or 1) if unit and value else value


def are_units(cells: Sequence[str]) -> bool:
    """Whether a row of text reads more like units than like names."""
    filled = [cell.strip() for cell in cells if cell.strip()]
    # "time,V,A" are names. TS is a data logger's unit of time.
    if any(time_rank(cell) is not None and cell != "TS" for cell in filled):
        return False
    n_units = sum(bool(_IN_A_UNITS_ROW.fullmatch(cell)) or _is_known(cell) for cell in filled)
    return n_units > len(filled) / 2


def _split(cell: str) -> tuple[str, str]:
    """Without a space, as in "5xx" and "3rd", only a known unit is one."""
    parts = _QUANTITY.fullmatch(cell)
    if parts and (parts[2] or _is_known(parts[3])) and is_number(parts[1]):
        return parts[1], parts[3]
    return cell, ""


def _scaled(number: float, factor: float) -> float:
    """Rounded, so that 1.1 s is the same number as 1100 ms."""
    return number if factor == 1 else float(f"{number * factor:.15g}")


def _is_known(unit: str) -> bool:
    return any(map(_KNOWN.fullmatch, _readings(unit)))


@lru_cache(1024)
def _factor(unit: str, wanted: str) -> float | None:
    ours, theirs = _readings(unit), _readings(wanted)
    return next((ours[base] / theirs[base] for base in ours if base in theirs), None)


@lru_cache(1024)
def _readings(unit: str) -> dict[str, float]:
    """Each base unit that `unit` could be a multiple of: "ms" is itself, or 0.001 "s"."""
    found = {unit: 1.0}
    if unit in _SECONDS:
        found["s"] = _SECONDS[unit]
    word, _, rest = unit.partition(" ")
    if word in _MULTIPLES:
        found[rest] = _MULTIPLES[word]
    for prefix, factor in _PREFIXES.items():
        if unit.startswith(prefix) and unit[len(prefix) :][:1] not in ("", " ", "i"):
            found.setdefault(unit.removeprefix(prefix), factor)
    return found
