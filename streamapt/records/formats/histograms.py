"""Making a `Histogram` of the buckets that the formats give, and checking them on the way."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import accumulate, pairwise

from streamapt.records.record import MAX_BUCKETS, Histogram, RecordError

ADVICE = "to watch histograms as distributions, pass --histograms"
NO_BUCKETS = "a histogram without buckets"
# Buckets 9% wide. The SDKs' 160 of them span a factor of a million, so few series get coarser.
FINEST_SCALE = 3
_SCALES = range(-10, 21)  # as OTLP has them; Prometheus' are among these
_OCTAVES = 1000.0  # either side of 1, which is nearly all that a float has
# A scrape is not atomic and `increase()` extrapolates, so a total may fall by this share.
_SLACK = 0.01
_UNITS = {"seconds": "s", "milliseconds": "ms", "microseconds": "µs", "bytes": "bytes"}
_UNIT = re.compile(rf"_({'|'.join(_UNITS)})(?:_bucket)?\b")


def explicit(bounds: Sequence[float], counts: Sequence[float]) -> Histogram:
    """From the finite upper bounds, and the requests in each bucket and above the last."""
    if len(counts) != len(bounds) + 1:
        raise _bad(f"has {len(counts):,} counts for {len(bounds):,} bounds, and needs one more")
    if len(counts) > MAX_BUCKETS:
        raise RecordError("oversized", f"a histogram has over {MAX_BUCKETS:,} buckets")
    if not all(low < high for low, high in pairwise((-math.inf, *bounds, math.inf))):
        raise _bad("has bounds that do not rise, or are not finite")
    return Histogram((*bounds, math.inf), tuple(map(_count, counts)))


def classic(totals: Mapping[float, float]) -> Histogram:
    """From Prometheus' `le`: for each bound, the requests up to it.

    >>> classic({0.5: 7, math.inf: 10, 0.1: 2})[:2]
    ((0.1, 0.5, inf), (2.0, 5.0, 3.0))
    """
    if math.inf not in totals:
        raise _bad('has no bucket with le="+Inf"')
    bounds = sorted(totals)
    given = [_count(totals[bound]) for bound in bounds]
    rising = list(accumulate(given, max))
    for bound, total, most in zip(bounds, given, rising, strict=True):
        if most - total > _SLACK * rising[-1]:
            raise _bad(f"has fewer requests up to {bound:g} than up to a lower bound")
    return explicit(bounds[:-1], [high - low for low, high in pairwise((0.0, *rising))])


def sparse(buckets: Iterable[tuple[float, float, float]]) -> Histogram:
    """From some buckets' lower bound, upper bound and requests. The gaps are empty.

    >>> sparse([(4, 8, 1), (1, 2, 5)])[:2]
    ((1.0, 2.0, 4.0, 8.0, inf), (0.0, 5.0, 0.0, 1.0, 0.0))
    """
    counts: dict[float, float] = {}
    reached = -math.inf
    for low, high, count in sorted(buckets, key=lambda bucket: bucket[1]):
        low, high = _rounded(low), _rounded(high)
        if not low <= high or high == -math.inf:
            raise _bad(f"has a bucket from {low:g} to {high:g}")
        if low == high == 0:
            low, high = -exponential_bound(-_OCTAVES), exponential_bound(-_OCTAVES)
        if _count(count):
            if low > reached:
                counts[low] = 0.0
            counts[high], reached = counts.get(high, 0.0) + count, high
    counts.setdefault(math.inf, 0.0)
    return Histogram(tuple(counts), tuple(counts.values()), is_sparse=True)


def exponential(
    scale: int,
    positive: Iterable[tuple[int, float]],
    negative: Iterable[tuple[int, float]],
    zero_count: float,
    zero_threshold: float,
) -> Histogram:
    """From indices and requests. With base 2^(2^-scale), bucket i ends at base^i.

    >>> exponential(0, [(1, 5)], [(0, 2)], 0, 0)[:2]
    ((-1.0, -0.5, 1.0, 2.0, inf), (0.0, 2.0, 0.0, 5.0, 0.0))
    """
    if scale not in _SCALES:
        raise _bad(f"has the scale {scale}, which is not from {_SCALES[0]} to {_SCALES[-1]}")
    merged, width = 2 ** max(scale - FINEST_SCALE, 0), 2.0 ** -min(scale, FINEST_SCALE)
    buckets = [(-zero_threshold, zero_threshold, zero_count)]
    for sign, side in (1, positive), (-1, negative):
        for index, count in side:
            end = -(-index // merged) * width
            inner, outer = sign * exponential_bound(end - width), sign * exponential_bound(end)
            buckets.append((min(inner, outer), max(inner, outer), count))
    return sparse(buckets)


@lru_cache(1 << 12)
def exponential_bound(octaves: float) -> float:
    """A power of two, as `sparse` spells it."""
    return _rounded(2.0 ** min(max(octaves, -_OCTAVES), _OCTAVES))


def bound_of(labels: Mapping[str, str]) -> float | None:
    """The `le` of a series that is a classic bucket."""
    try:
        return float(labels["le"])
    except (KeyError, ValueError):
        return None


def without_bound(labels: Mapping[str, str]) -> tuple[tuple[str, str], ...]:
    """The labels that all the buckets of a classic histogram share, in order."""
    return tuple(sorted(item for item in labels.items() if item[0] != "le"))


def unit_in(text: str) -> str:
    """The unit that a metric's name ends in, also inside a query.

    >>> unit_in("increase(wait_seconds_bucket[1m])"), unit_in("wait")
    ('s', '')
    """
    return _UNITS[found[1]] if (found := _UNIT.search(text)) else ""


@lru_cache(1 << 12)
def _rounded(bound: float) -> float:
    """Producers differ in the last bits of a power."""
    return float(f"{bound:.10g}")


def _count(count: float) -> float:
    if not 0 <= count < math.inf:
        raise _bad(f"has a bucket with {count:g} requests")
    return float(count)


def _bad(problem: str) -> RecordError:
    return RecordError("undecodable", f"a histogram {problem}")
