"""Durations, in seconds and as Prometheus writes them."""

import re

MINUTE, HOUR, DAY, WEEK = 60.0, 3600.0, 86_400.0, 604_800.0

_UNITS = {"w": WEEK, "d": DAY, "h": HOUR, "ms": 0.001, "m": MINUTE, "s": 1.0}
_PART = re.compile(rf"(\d{{1,10}}(?:\.\d+)?)({'|'.join(_UNITS)}|\Z)", re.ASCII)


def parse_duration(text: str) -> float | None:
    """The seconds in a duration, or None if the text is none. A bare number is seconds.

    >>> [parse_duration(text) for text in ("90", "1h30m", "2w", "-1s", "soon")]
    [90.0, 5400.0, 1209600.0, None, None]
    """
    if not text or _PART.sub("", text):
        return None
    return sum(float(number) * _UNITS[unit or "s"] for number, unit in _PART.findall(text))


def spell_duration(seconds: float) -> str:
    """A duration in its two largest units.

    >>> [spell_duration(seconds) for seconds in (0.5, 60, 3725, 200_000)]
    ['0.5s', '1m', '1h2m', '2d7h']
    """
    for large, small in "dh", "hm", "ms":
        whole, rest = divmod(seconds, _UNITS[large])
        if whole:
            part = rest // _UNITS[small]
            return f"{whole:.0f}{large}" + (f"{part:.0f}{small}" if part else "")
    return f"{seconds:.3g}s"
