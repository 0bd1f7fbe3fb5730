"""Turning any unchanged stream into independent uniform numbers.

A value's rank among its predecessors, with ties broken evenly, is uniform whatever their
distribution (Vovk et al., arXiv 2102.10439). That needs exchangeable values, so ranks are taken
of what remains after the previous value's influence is removed.
"""

import math
from statistics import NormalDist

import numpy as np

from streamapt.detect.numeric import clip, evenly, select, serial_correlation, standardise, unroll
from streamapt.detect.workspace import Record, Workspace
from streamapt.model.compiler import inlined, routine

DEPTH = 6
CELLS = 2**DEPTH  # of equal chance, into which ranks are sorted
SCORES = np.array([NormalDist().inv_cdf((cell + 0.5) / CELLS) for cell in range(CELLS)])

REFERENCE = 1024  # predecessors that a value is ranked among, at most
_FIRST_ESTIMATE = 8
_MOST_BETWEEN_ESTIMATES = 256
# A correlation is believed when it is this many standard errors from the one held so far...
_STANDARD_ERRORS = 3.0
# ...or, given this many values, from zero.
_ENOUGH = 128
# This share of values on each side is clipped for the estimate.
_TAIL = 0.1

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
def cell_of(space: Workspace, ranks: Record, x: float) -> int:
    """Receive a value and return the cell of its rank."""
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
    rank = (below + evenly(ranks.n) * equal) / min(ranks.n - ranks.start, REFERENCE)
    return min(int(rank * CELLS), CELLS - 1)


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
    # The variance is 1 / n with no correlation and (1 - estimate²) / n with this one: take between.
    error = _STANDARD_ERRORS * math.sqrt((1 - estimate**2 / 2) / n)
    if n >= _ENOUGH:
        estimate = estimate if abs(estimate) > error else 0.0
    elif abs(estimate - ranks.correlation) < error:
        return
    if estimate != ranks.correlation:
        ranks.correlation = estimate
        for k in range(first, ranks.n):
            ranks.residuals[k % REFERENCE] = _residual(ranks, k)
