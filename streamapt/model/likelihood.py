"""The marginal likelihood of one node's split, M_A in the paper, and the tables that hold it.

Every likelihood here is relative to the base measure's, so it is 1 under complete shrinkage.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamapt.jit import inlined, kernel
from streamapt.model.floats import exp2, log1p

Floats = NDArray[np.float64]

LEFT, RIGHT, BOTH = range(3)
# A likelihood this many powers of two below its node's best is held there, so none underflows.
_FLOOR = -300.0
# From here Stirling's series is exact to rounding; a difference of log-gammas gets ever worse.
_STIRLING_FROM = 40
_LOG2_E = 1 / math.log(2)
# Counts up to these are looked up. Larger ones give the same figures, more slowly.
_TABLED_COUNTS = 4200
_TABLED_PAIRS = 300
# Kernels are compiled apart for these numbers of states, the defaults, with their loops unrolled.
_UNROLLED = (4, 6)
_LANES = 4  # The grid of ν is padded to whole vector registers.


class Splits(NamedTuple):
    """The Beta priors of a tree's splits. Nodes with the same θ₀ and ν are of one kind.

    Attributes:
        grid_end: For each state, where its stretch of the grid of ν ends. As a tuple, its
            length is known to the compiler.
        weight: For each ν, its probability given its state.
        shape: [kind, LEFT | RIGHT | BOTH, ν]: θ₀ν, (1 - θ₀)ν and ν.
        rising: [kind, LEFT | RIGHT | BOTH, count, ν]: `log2_rising` of those shapes.
        pairs: [kind, left count, right count]: `state_likelihoods`, then their exponent.
    """

    grid_end: NDArray[np.int64] | tuple[int, ...]
    weight: Floats
    shape: Floats
    rising: Floats
    pairs: Floats


@inlined
def _stirling_remainder(z: float) -> float:
    """What Stirling's formula lacks of log Γ(z), for z from `_STIRLING_FROM`."""
    w = 1 / z
    return w * (1 / 12 - w * w * (1 / 360 - w * w * (1 / 1260)))


@inlined
def _stirling_rising(shape: float, n: int) -> float:
    """`log2_rising` by Stirling's series, up to a term that depends on the shape alone."""
    log = (shape + n - 0.5) * log1p(n / shape) - n + _stirling_remainder(shape + n)
    return log * _LOG2_E if shape < math.inf else 0.0


@kernel
def log2_rising(shape: float, n: int) -> float:
    """log2 of Γ(shape + n) / (Γ(shape) shapeⁿ), which tends to 0 as the shape grows."""
    if n <= 1:
        return 0.0
    if shape >= _STIRLING_FROM:
        return _stirling_rising(shape, n) - _stirling_remainder(shape) * _LOG2_E
    return (math.lgamma(shape + n) - math.lgamma(shape) - n * math.log(shape)) * _LOG2_E


@kernel
def _beyond_tables(shape: Floats, rising: Floats, left: int, right: int, out: Floats) -> None:
    """`log2_likelihoods` for counts that may be too large to look up."""
    n_nu, last = shape.shape[1], rising.shape[1] - 1
    for h in range(n_nu):
        out[h] = 0.0
    for side, count, sign in (LEFT, left, 1), (RIGHT, right, 1), (BOTH, left + right, -1):
        a, table = shape[side], rising[side]
        if count <= last:
            for h in range(n_nu):
                out[h] += sign * table[count, h]
        elif last >= _STIRLING_FROM:  # Several times faster than log-gammas.
            for h in range(n_nu):
                further = _stirling_rising(a[h], count) - _stirling_rising(a[h], last)
                out[h] += sign * (table[last, h] + further)
        else:
            for h in range(n_nu):
                out[h] += sign * log2_rising(a[h], count)


@inlined
def log2_likelihoods(splits: Splits, kind: int, left: int, right: int, out: Floats) -> None:
    """log2 M_A(θ₀, ν) for each ν of the grid, given the counts of A's children."""
    rising = splits.rising[np.uint64(kind)]
    if left + right < splits.rising.shape[2]:
        of_left = rising[LEFT, np.uint64(left)]
        of_right = rising[RIGHT, np.uint64(right)]
        of_both = rising[BOTH, np.uint64(left + right)]
        for h in range(len(splits.weight)):
            out[h] = of_left[h] + of_right[h] - of_both[h]
    else:
        _beyond_tables(splits.shape[kind], rising, left, right, out)


@inlined
def state_likelihoods(splits: Splits, kind: int, left: int, right: int, out: Floats) -> int:
    """M_A^i for each state i, as `out[i]` times two to the power returned.

    `out` is also working space, and must be as long as the grid of ν.
    """
    log2_likelihoods(splits, kind, left, right, out)
    best = np.int64(out[0])
    for h in range(len(splits.weight)):
        best = max(best, np.int64(out[h]))
    for h in range(len(splits.weight)):
        excess = out[h] - best
        out[h] = splits.weight[h] * exp2(excess if excess > _FLOOR else _FLOOR)
    start = np.uint64(0)
    for state in range(len(splits.grid_end)):
        total, end = 0.0, np.uint64(splits.grid_end[state])
        for h in range(start, end):
            total += out[h]
        out[state] = total
        start = end
    return int(best)


@lru_cache(maxsize=32)
def tabulate(
    nu_grid: tuple[tuple[float, ...], ...], kinds: tuple[tuple[float, float], ...] = ((0.5, 1.0),)
) -> Splits:
    """Build the tables, which all trees with the same grid of ν then share.

    Args:
        nu_grid: The equally likely precisions of each state; `math.inf` is complete shrinkage.
        kinds: For each kind of node, its θ₀ and a factor on its ν. The more kinds, the
            shorter their tables.
    """
    nu = np.concatenate(nu_grid)
    weight = np.concatenate([np.full(len(state), 1 / len(state)) for state in nu_grid])
    padding = (0, -len(nu) % _LANES)
    nu, weight = np.pad(nu, padding, mode="edge"), np.pad(weight, padding)
    shape = np.array([np.outer((theta, 1 - theta, 1), factor * nu) for theta, factor in kinds])
    side = int(_TABLED_PAIRS / math.sqrt(len(kinds)))
    splits = Splits(
        grid_end=np.cumsum([len(state) for state in nu_grid]),
        weight=weight,
        shape=shape,
        rising=np.empty((len(kinds), 3, _TABLED_COUNTS // len(kinds), len(nu))),
        pairs=np.empty((len(kinds), side, side, len(nu_grid) + 1)),
    )
    _fill(splits, np.empty(len(nu)))
    if len(nu_grid) in _UNROLLED:
        return splits._replace(grid_end=tuple(map(int, splits.grid_end)))
    return splits


@kernel
def _fill(splits: Splits, work: Floats) -> None:
    for kind, side, count, h in np.ndindex(splits.rising.shape):
        shape = splits.shape[kind, side, h]
        splits.rising[kind, side, count, h] = log2_rising(shape, count)  # type: ignore[arg-type]
    n_states = len(splits.grid_end)
    for kind, left, right in np.ndindex(splits.pairs.shape[:3]):
        splits.pairs[kind, left, right, n_states] = state_likelihoods(
            splits, kind, left, right, work
        )
        for state in range(n_states):
            splits.pairs[kind, left, right, state] = work[state]
