"""The sentence in an alert."""

import math
from datetime import UTC, datetime

from streamapt.detect.expect import zones
from streamapt.detect.results import BARE, Interval, Range

_DIGITS = 3


def point(name: str, value: float, expected: Interval, when: str) -> str:
    """A value outside its range. `when` says what the range depends on, if anything."""
    now, usual = _against(value, expected)
    return f"{name} is {now}, {'above' if value > expected[1] else 'below'} {usual}{when}"


def gap(name: str, value: float, below: float, above: float) -> str:
    """A value where the density has a gap, between the usual ones on either side."""
    now, low, high = _numbers(value, below, above)
    return f"{name} is {now}, which lies between the usual {low} and {high}"


def category(name: str, label: str, count: int, total: int) -> str:
    seen = f"only {count}" if count else "none"
    return f"{name} is {label!r}, like {seen} of its last {total} values"


def also(sentence: str, others: tuple[str, ...], most: int) -> str:
    more = f" and {len(others) - most} more" if len(others) > most else ""
    return f"{sentence} (also {', '.join(others[:most])}{more})" if others else sentence


def level(name: str, before: float, after: float, when: str, since: str) -> str:
    """With a rhythm, `before` is what would have been usual now."""
    old, new = _numbers(before, after)
    verb = "rose" if after > before else "fell"
    if when:
        return f"{name} {verb} to about {new} since {since}, from the {old} that was usual{when}"
    return f"{name} {verb} from about {old} to {new} since {since}"


def spread(name: str, before: float, after: float, since: str) -> str:
    """`before` and `after` are mean steps."""
    old, new = _numbers(before, after)
    if after == 0:
        return f"{name} has not moved since {since}; it used to, by about {old} a reading"
    manner = "noisier" if after > before else "steadier"
    return f"{name} has been {manner} since {since}: it moves by about {new} a reading, not {old}"


def shares(name: str, ranges: list[Range], since: str) -> str:
    """Where the values went, for a change of shape."""
    parts = [
        f"{_subject(span)} went from {_percent(span.share_before)} to {_percent(span.share_after)}"
        for span in ranges
    ]
    what = " and ".join(parts) + " of readings" if parts else "its values follow a new pattern"
    if name != BARE or not parts:
        what = f"{name} has changed: {what}"
    return f"since {since}, {what}"


def requests(span: Range, first_bound: float, unit: str) -> str:
    """A range of buckets. The first, up to `first_bound`, has no lower end that is known."""
    low, high = span.low or 0.0, span.high or 0.0
    if high == math.inf:
        where = f"over {low:.6g}"
    elif low < first_bound:
        where = f"up to {high:.6g}"
    else:
        where = "from {} to {}".format(*_numbers(low, high))
    values = " ".join(
        filter(None, ["values" if span.feature == BARE else span.feature, where, unit])
    )
    before, after = _fine_percent(span.share_before), _fine_percent(span.share_after)
    return f"{values} went from {before} to {after} of requests"


def _fine_percent(share: float) -> str:
    """Of many requests, one in ten thousand is still something."""
    return f"{round(100 * share, 2 if share < 0.01 else 1):g}%"


def moment(index: int, time: float | None, zone: str | None) -> str:
    if time is not None:
        try:
            at = datetime.fromtimestamp(time, zones.find(zone) if zone else UTC)
        except (OverflowError, OSError, ValueError):
            pass
        else:
            return f"{at:%Y-%m-%d %H:%M:%S}".removesuffix(":00") + f" {at:%Z}"
    return f"point {index}"


def _against(value: float, expected: Interval) -> tuple[str, str]:
    now, low, high = _numbers(value, *expected)
    return now, f"the expected {low}" + (f" to {high}" if high != low else "")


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
            digits = min(int(max(digits, apart, whole)), 17)
        texts.append(f"{value:.{digits}g}")
    return texts


def _percent(share: float) -> str:
    return f"{share:.1%}" if 0 < share < 0.0095 else f"{share:.0%}"
