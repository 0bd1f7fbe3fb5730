"""The one sentence of a page: what is wrong, where, and since when."""

import math
from collections.abc import Sequence
from decimal import Decimal

from streamapt.detect.explain.wording import moment
from streamapt.records.formats.format import selector
from streamapt.records.record import listed
from streamapt.service.keys.notes import LastAlert
from streamapt.service.keys.state import Key, KeyState

_DIGITS = 3
_PREFIXES = {6: "M", 9: "G", 12: "T", 15: "P"}
_LEAST_PLAIN = 1e-6
# Some servers refuse a whole scrape for one label that is much longer than a key.
_MAX_LENGTH = 1500


def episode(key: Key, tracked: KeyState, alert: LastAlert, since: float | None) -> str:
    """The episode's value, against the range in which it was expected."""
    if not (isinstance(alert.value, int | float) and alert.expected and _are_finite(alert)):
        return _placed(key, tracked, alert.message or f"{alert.feature} is unusual", since)
    value, low, high = readable(alert.value, *alert.expected)
    usual = f"the expected {low}" + (f" to {high}" if high != low else "")
    if alert.expected[0] <= alert.value <= alert.expected[1]:
        what = f"{alert.feature} is {value}, behaving oddly within {usual}"
    else:
        side = "above" if alert.value > alert.expected[1] else "below"
        what = f"{alert.feature} is {value}, {side} {usual}"
    return _placed(key, tracked, what, since)


def silence(key: Key, tracked: KeyState, features: Sequence[str], since: float | None) -> str:
    verb = "has" if len(features) == 1 else "have"
    return _placed(key, tracked, f"{listed(features)} {verb} stopped reporting", since)


def change(key: Key, tracked: KeyState, alert: LastAlert) -> str:
    """Its message says since when."""
    return _placed(key, tracked, alert.message or f"{alert.feature} has changed", None)


def readable(*values: float) -> list[str]:
    """Each with three digits, or with as many more as it takes to tell them apart.

    >>> readable(52_428_800_000, 1.01e10, 0.0000321), readable(5071, 5070, 5070.4)
    (['52.4G', '10.1G', '0.0000321'], ['5,071', '5,070', '5,070.4'])
    """
    for digits in range(_DIGITS, 18):
        texts = [_number(value, digits) for value in values]
        if len(set(texts)) == len(set(values)):
            break
    return texts


def _number(value: float, digits: int) -> str:
    rounded = Decimal(f"{value + 0.0:.{digits}g}")
    power = rounded.adjusted() // 3 * 3
    if power in _PREFIXES:
        return f"{rounded.scaleb(-power).normalize():f}{_PREFIXES[power]}"
    if power > max(_PREFIXES) or 0 < abs(value) < _LEAST_PLAIN:
        return f"{value:.{digits}g}"
    return f"{value:,.0f}" if rounded.adjusted() >= digits else f"{rounded.normalize():,f}"


def _are_finite(alert: LastAlert) -> bool:
    numbers = (alert.value, *(alert.expected or ()))
    return all(isinstance(each, int | float) and math.isfinite(each) for each in numbers)


def _placed(key: Key, tracked: KeyState, what: str, since: float | None) -> str:
    query, zone = tracked.settings.query, tracked.settings.options["timezone"]
    title = key if query is None else "" if query.is_named else " ".join(query.text.split())
    place = f" on {selector(tracked.labels)[1:-1]}" if query and tracked.labels else ""
    when = "" if since is None else f" since {moment(0, since, zone)}"
    sentence = (f"{title}: " if title else "") + what + (place + when and f",{place}{when}")
    return sentence if len(sentence) <= _MAX_LENGTH else f"{sentence[: _MAX_LENGTH - 1]}…"
