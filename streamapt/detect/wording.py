"""The sentence in an alert."""

import math
from datetime import UTC, datetime

from streamapt.detect.results import BARE, Direction, Interval, Range

_RHYTHMS = ("", " for the time of day", " for the time of week", " for this part of its cycle")
_DIGITS = 3


def point(name: str, value: float, expected: Interval, view: str, rising: bool, rhythm: int) -> str:
    """What is odd about a number. `rising` says that the leading view is above its median."""
    now, low, high = _numbers(value, *expected)
    usual = f"the expected {low}" + (f" to {high}" if high != low else "") + _RHYTHMS[rhythm]
    if not expected[0] <= value <= expected[1]:
        return f"{name} is {now}, {'above' if value > expected[1] else 'below'} {usual}"
    match view:
        case "burst" | "level":
            what = f"has been running {'high' if rising else 'low'}"
        case "jump" | "volatility":
            what = "is moving much more than usual" if rising else "has gone unusually flat"
        case "joint":
            what = "is unusual in combination with the other features"
        case _:
            what = "is at a value that it seldom takes"
    return f"{name} {what}: now {now}, against {usual}"


def category(name: str, label: str, count: int, total: int) -> str:
    seen = f"only {count}" if count else "none"
    return f"{name} is {label!r}, like {seen} of its last {total} values"


def also(sentence: str, others: tuple[str, ...]) -> str:
    return f"{sentence} (also {', '.join(others)})" if others else sentence


def moved(
    name: str, ranges: list[Range], direction: Direction, since: int, since_time: float | None
) -> str:
    """Where traffic went, for a shape or a change."""
    parts = [
        f"{_subject(span)} went from {_percent(span.share_before)} to {_percent(span.share_after)}"
        for span in ranges
    ]
    what = " and ".join(parts) + " of traffic" if parts else "its values follow a new pattern"
    if direction != "both":
        what = f"{name} is {direction}: {what}"
    elif name != BARE or not parts:
        what = f"{name} has changed: {what}"
    return f"since {_moment(since, since_time)}, {what}"


def _subject(span: Range) -> str:
    if span.low is None or span.high is None:
        return repr(span.category)
    low, high = _numbers(span.low, span.high)
    return f"the value {low}" if low == high else f"values from {low} to {high}"


def _numbers(*values: float) -> list[str]:
    """Each with three digits, or with as many more as it takes to show how they differ."""
    gaps = [abs(a - b) for a in values for b in values if a != b]
    texts = []
    for value in values:
        digits = _DIGITS
        if value != 0:
            magnitude = math.log10(abs(value))
            apart = magnitude - math.log10(min(gaps)) + 2 if gaps else 6
            whole = magnitude + 1 if magnitude < 12 else 0
            digits = min(int(max(digits, apart, whole)), 15)
        texts.append(f"{value:.{digits}g}")
    return texts


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.0095 else f"{share:.0%}"


def _moment(index: int, time: float | None) -> str:
    if time is not None:
        try:
            moment = datetime.fromtimestamp(time, UTC)
        except (OverflowError, OSError, ValueError):
            pass
        else:
            return f"{moment:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + " UTC"
    return f"point {index}"
