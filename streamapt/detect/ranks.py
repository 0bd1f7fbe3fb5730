"""Turning any unchanged stream into independent uniform numbers.

A value's rank among its predecessors, with ties broken at random, is uniform whatever their
distribution (Vovk et al., arXiv 2102.10439). That needs exchangeable values, so ranks are taken
of what remains after the previous value's influence is removed.
"""

import math

import numpy as np

from streamapt.detect.numeric import clip, select, serial_correlation, standardise, uniform, unroll
from streamapt.detect.workspace import Record, Workspace
from streamapt.model.compiler import inlined, routine

REFERENCE = 1024  # predecessors that a value is ranked among, at most
_FIRST_ESTIMATE = 8
_MOST_BETWEEN_ESTIMATES = 256
# A correlation is believed when it is this many standard errors from the one held so far...
_STANDARD_ERRORS = 3.0
# ...or, given this many values, from zero.
_ENOUGH = 128
# This share of values on each side is clipped for the estimate.
_TAIL = 0.02

RANKS = np.dtype(
    [
        ("n", "<i8"),  # values received
        ("start", "<i8"),  # the first value of the current regime
        ("next_estimate", "<i8"),
        ("unordered", "<i8"),  # the values are codes, so correlation means nothing
        ("correlation", "<f8"),
        ("values", "<f8", REFERENCE),
        ("residuals", "<f8", REFERENCE),
    ]
)


@inlined
def _first(ranks: Record) -> int:
    return max(ranks.start, ranks.n - REFERENCE + 1)


@inlined
def _residual(ranks: Record, k: int) -> float:
    previous = ranks.values[max(k - 1, 0) % REFERENCE]
    return ranks.values[k % REFERENCE] - ranks.correlation * previous


@routine
def rank(space: Workspace, ranks: Record, x: float) -> float:
    """Receive a value and return its randomised rank, in [0, 1)."""
    if ranks.n >= ranks.next_estimate:
        _estimate_correlation(space, ranks)
    at = ranks.n % REFERENCE
    ranks.values[at] = x
    residual = _residual(ranks, ranks.n)
    ranks.residuals[at] = residual
    ranks.n += 1
    # Places outside the regime hold NaN, which is neither below nor equal.
    below = equal = 0
    for k in range(min(ranks.n, REFERENCE)):
        below += ranks.residuals[k] < residual
        equal += ranks.residuals[k] == residual
    return (below + uniform(ranks.n) * equal) / min(ranks.n - ranks.start, REFERENCE)


@routine
def restart(ranks: Record, keep: int) -> None:
    """Begin a new regime with the last `keep` values."""
    ranks.start = max(ranks.start, ranks.n - keep)
    ranks.next_estimate = ranks.start + _FIRST_ESTIMATE
    for k in range(max(0, ranks.n - REFERENCE), ranks.start):
        ranks.residuals[k % REFERENCE] = np.nan


@routine
def move_level(ranks: Record, shift: float) -> None:
    """Shift the past, because values will arrive shifted from now on."""
    for k in range(REFERENCE):
        ranks.values[k] += shift
        ranks.residuals[k] += shift * (1 - ranks.correlation)


@routine
def _estimate_correlation(space: Workspace, ranks: Record) -> None:
    first = _first(ranks)
    n = ranks.n - first
    ranks.next_estimate = ranks.n + clip(n // 4, 2, _MOST_BETWEEN_ESTIMATES)
    if n < _FIRST_ESTIMATE or ranks.unordered:
        return
    values = space.values[0, :n]
    unroll(ranks.values[:], ranks.n, values)
    tail = max(1, int(_TAIL * n))
    low, high = select(values, tail), select(values, n - 1 - tail)
    unroll(ranks.values[:], ranks.n, values)
    standardise(values, low, high)
    estimate = serial_correlation(values)
    estimate = clip(estimate + (1 + 3 * estimate) / n, -1.0, 1.0)  # Kendall's bias correction
    error = _STANDARD_ERRORS / math.sqrt(n)
    if n >= _ENOUGH:
        estimate = estimate if abs(estimate) > error else 0.0
    elif abs(estimate - ranks.correlation) < error:
        return
    if estimate != ranks.correlation:
        ranks.correlation = estimate
        for k in range(first, ranks.n):
            ranks.residuals[k % REFERENCE] = _residual(ranks, k)
