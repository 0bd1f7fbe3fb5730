"""What the numbers in a query's buckets stand for, which Prometheus does not say."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from streamapt.durations import parse_duration
from streamapt.records.record import Histogram, InputError

_STRING_OR_COMMENT = re.compile(r"""(["'])(?:\\.|(?!\1).)*+\1|`[^`]*+`|#.*""")
# A recording rule's name ends in its operations, as in `job:latency_bucket:rate5m`.
_RULE = r":(?=\w++(?<!_bucket)(?!:))(?:\w*_)?"
_WINDOW = r"\s*\([^\[]*\[\s*(\w+)"
_RATE = re.compile(rf"\b(?:i?rate|deriv)\s*\(|{_RULE}i?rate")
_RATE_WINDOW = re.compile(rf"\brate{_WINDOW}|{_RULE}rate(\d\w*)")
_SUMS = r"\b(?:increase\w*|delta|sum_over_time)"
_COUNTS = re.compile(rf"(?:{_SUMS}|\bidelta)\s*\(|{_RULE}increase|-.*\boffset\b")
_COUNTS_WINDOW = re.compile(rf"{_SUMS}{_WINDOW}|{_RULE}increase(\d\w*)|-[^\[]*\boffset\s+(\w+)")
_SCALED = re.compile(r"/|\*[\s(]*[\d.]|[\d.]\s*\*\s*(?!on\b|ignoring\b|\s)")
_MOST_FALLS = 0.25  # Totals fall only at a reset, and some bucket of an interval nearly always.
_LEAST_COUNT = 0.5  # `increase()` only ever extrapolates one request upwards.


class Counting(NamedTuple):
    """Whether buckets hold totals, and the requests that each 1 in them stands for."""

    is_cumulative: bool
    factor: float = 1.0


def by_query(text: str, step: float) -> Counting:
    """Each step stands for its own requests, so that windows which overlap count none twice.

    >>> by_query("sum by (le) (rate(wait_bucket[5m]))", 60), by_query("wait_bucket", 60)
    (Counting(is_cumulative=False, factor=60), Counting(is_cumulative=True, factor=1.0))
    """
    bare = _STRING_OR_COMMENT.sub("", text)
    if _SCALED.search(bare):
        raise no_counts("are multiplied or divided")
    if _RATE.search(bare):
        if not (windows := _windows(_RATE_WINDOW, bare)):
            raise no_counts("are a rate over an unknown time")
        return Counting(False, min(step, *windows))
    if _COUNTS.search(bare):
        return Counting(False, step / max([step, *_windows(_COUNTS_WINDOW, bare)]))
    return Counting(is_cumulative=True)


def by_values(histograms: Sequence[Histogram]) -> Counting:
    """For a saved answer, whose query is not known."""
    filled = [each for each in histograms if any(each.counts)]
    if all(map(is_whole, filled)):
        falls = sum(_has_fallen(*pair) for pair in pairwise(histograms))
        return Counting(is_cumulative=falls <= max(_MOST_FALLS * len(histograms), 1))
    if median(min(filter(None, each.counts)) for each in filled) < _LEAST_COUNT:
        raise no_counts("hold fractions of a request, as from rate()")
    return Counting(is_cumulative=False)


def is_whole(histogram: Histogram) -> bool:
    return all(count.is_integer() for count in histogram.counts)


def no_counts(why: str) -> InputError:
    return InputError(
        f"the buckets {why}, so they do not say how many requests there were; ask for their "
        "increase() over one step, as in sum by (le) (increase(NAME_bucket[1m]))"
    )


def _windows(pattern: re.Pattern[str], query: str) -> list[float]:
    return [
        seconds for found in pattern.findall(query) if (seconds := parse_duration("".join(found)))
    ]


def _has_fallen(before: Histogram, now: Histogram) -> bool:
    counts = dict(zip(now.bounds, now.counts, strict=True))
    pairs = zip(before.bounds, before.counts, strict=True)
    return any(counts.get(bound, 0.0) < count for bound, count in pairs)
