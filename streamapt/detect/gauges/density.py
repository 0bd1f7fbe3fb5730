"""The density of a feature's values: a tree over a sliding window that needs no range.

The base measure has heavy tails and is centred and scaled on the window, so every value has a
leaf and surprise keeps growing with distance. Each value costs one branch to score and one
to learn. A periodic refit forgets what has left the window, moves the partition and re-runs
empirical Bayes.
"""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from streamapt.detect import trees
from streamapt.detect.gauges.categories import OTHER
from streamapt.detect.numeric import clip, place, select, unroll
from streamapt.detect.record import Record, Records
from streamapt.detect.workspace import DEPTH, LEAVES, SMOOTH, Tree, Workspace
from streamapt.jit import inlined, kernel, routine
from streamapt.model import forward
from streamapt.model.likelihood import Floats

# Values are learned this many points late, so that an anomaly does not hide its own next points.
DELAY = 8
LEAST_RING = 1024
# Refits come after every eighth's growth of the window, but within these bounds.
_FIRST_FIT = 8
_LEAST_BETWEEN_FITS = 8
_MOST_BETWEEN_FITS = 256
# The usual range leaves this share of the window on each side.
_TAIL = 0.005
_WIDE = 0.05  # of the usual range. No value that is nearer to a known one counts as in a gap.
_RANGES = 1.5  # The range of all values is this many times as wide as the usual one.
# The spread is a root mean square in which no deviation counts as more than this multiple of
# the given quantile of them all. A few wild values then neither dull the detector nor widen the
# usual range.
_CAP_MULTIPLE = 5.0
_CAP_QUANTILE = 0.95
# Half of the base measure lies within this many spreads of its centre.
_BASE_WIDTH = 1.8
# The median is often a tie. Off the centre by an odd fraction, it lies on no cell's edge.
_OFF_CENTRE = 0.0137
# Distances stop growing here, which is also how far any other value is from a constant.
_FARTHEST = 1e12
# An empty leaf stands for any new label. This much more surprise is for its being that very one.
_UNSEEN = 3.0


class Fit(Record):
    n: int  # values received
    window: int
    next_fit: int
    prior: int  # index of the stickiness chosen
    categorical: bool  # if so, each value is its own leaf's number
    fitted: bool
    median: float
    spread: float  # for categories, their effective number
    low: float  # the usual range
    high: float


class Density(NamedTuple):
    """The partition, the latest values in a ring, and the tree of those learned."""

    fit: Fit
    ring: Floats
    tree: Tree


@register_jitable
def ring_length(window: int) -> int:
    """The ring also serves the search for changes and cycles, however short the window is."""
    return max(window, LEAST_RING) + DELAY + 1


@register_jitable
def most_held(window: int) -> int:
    """No value stays in the ring or the tree while this many more are received."""
    return ring_length(window) + _MOST_BETWEEN_FITS


@inlined
def learned(density: Density) -> tuple[int, int]:
    """Where the window starts and ends, counting all values received."""
    end = max(density.fit.n - DELAY, 0)
    return max(end - density.fit.window, 0), end


@inlined
def distance(fit: Fit, x: float) -> float:
    """How many spreads a value lies above the median."""
    if x == fit.median:
        return 0.0
    return clip((x - fit.median) / fit.spread, -_FARTHEST, _FARTHEST)


@inlined
def _base_coordinate(fit: Fit, x: float) -> float:
    """The z in which the base measure has density 1 / (2 (1 + |z|)²)."""
    return distance(fit, x) / _BASE_WIDTH - _OFF_CENTRE


@inlined
def leaf_of(fit: Fit, x: float) -> int:
    z = _base_coordinate(fit, x)
    position = x if fit.categorical else (1 + z / (1 + abs(z))) * (LEAVES / 2)
    return place(position, LEAVES)


@kernel
def leaves_of(fits: Records[Fit], values: Floats, out: forward.Ints) -> None:
    for k in range(len(values)):
        out[k] = leaf_of(fits[0], values[k])


@inlined
def surprise(space: Workspace, density: Density, x: float) -> float:
    """Minus the log predictive density of a value, measured in spreads so that it has no unit."""
    fit, leaf = density.fit, leaf_of(density.fit, x)
    if fit.categorical and density.tree.count[LEAVES + OTHER] > density.tree.count[LEAVES + leaf]:
        leaf = OTHER  # It may have been one of the labels that had no leaf of their own.
    gain = trees.log_predictive(space, density.tree, DEPTH, fit.prior, leaf)
    if fit.categorical:
        unseen = density.tree.count[LEAVES + leaf] == 0
        return math.log(LEAVES / fit.spread) - gain + _UNSEEN * unseen
    return _log_width(_base_coordinate(fit, x)) - gain


@inlined
def gap_around(density: Density, x: float) -> tuple[float, float]:
    """The nearest known values below and above one that has an empty leaf in the usual range.

    For any other value both are that value itself.
    """
    fit = density.fit
    is_empty = fit.low < x < fit.high and not density.tree.count[LEAVES + leaf_of(fit, x)]
    return _neighbours(density, x) if is_empty else (x, x)


@inlined
def least_gap(fit: Fit) -> float:
    return _WIDE * (fit.high - fit.low)


@routine
def _neighbours(density: Density, x: float) -> tuple[float, float]:
    below, above = density.fit.low, density.fit.high
    for known in density.ring[: density.fit.n]:
        below, above = (max(below, known), above) if known < x else (below, min(above, known))
    return below, above


@routine
def mass_below(space: Workspace, density: Density, x: float) -> float:
    """The tree's mass where its density is no more than at a value, within the usual range."""
    fit, least, mass = density.fit, -surprise(space, density, x), 0.0
    for leaf in range(leaf_of(fit, fit.low), leaf_of(fit, fit.high) + 1):
        gain = trees.log_predictive(space, density.tree, DEPTH, fit.prior, leaf)
        place = abs((leaf + 0.5) / (LEAVES / 2) - 1)
        if leaf == leaf_of(fit, x) or gain - _log_width(place / (1 - place)) <= least:
            mass += math.exp(gain) / LEAVES
    return mass


@inlined
def _log_width(z: float) -> float:
    """Of a leaf at a base coordinate, in a unit that gives ordinary values a surprise near 0."""
    return math.log(2 * _BASE_WIDTH / 3 * (1 + abs(z)) ** 2)


@inlined
def latest(density: Density) -> float:
    return density.ring[(density.fit.n - 1) % len(density.ring)]


@inlined
def extent(fit: Fit) -> tuple[float, float]:
    """The range of all values, which is somewhat wider than the window's usual one."""
    middle = fit.median
    return middle + _RANGES * (fit.low - middle), middle + _RANGES * (fit.high - middle)


@inlined
def learn(space: Workspace, density: Density, x: float, least_spread: float) -> bool:
    """Receive a value, and say whether that led to a refit."""
    fit, ring = density.fit, density.ring
    ring[fit.n % len(ring)] = x
    fit.n += 1
    end = learned(density)[1]
    if end >= max(fit.next_fit, _FIRST_FIT):
        _refit(space, density, least_spread)
        return True
    if fit.fitted:
        trees.add(space, density.tree, DEPTH, fit.prior, leaf_of(fit, ring[(end - 1) % len(ring)]))
    return False


@routine
def _refit(space: Workspace, density: Density, least_spread: float) -> None:
    """Centre the partition on the window, then choose the prior by empirical Bayes."""
    fit = density.fit
    start, end = learned(density)
    values, tree = space.values[0, : end - start], density.tree
    unroll(density.ring, end, values)
    _locate(fit, values, least_spread)
    unroll(density.ring, end, values)
    trees.empty(tree, DEPTH)
    for x in values:
        tree.count[np.uint64(LEAVES + leaf_of(fit, x))] += 1
    if fit.categorical:
        fit.spread = _effective_categories(tree)
    fit.prior, fit.fitted = trees.choose_prior(space, tree, DEPTH, SMOOTH), True
    fit.next_fit = end + clip(end // 8, _LEAST_BETWEEN_FITS, min(fit.window, _MOST_BETWEEN_FITS))


@routine
def restore(space: Workspace, density: Density) -> None:
    """Rebuild the tree from its leaves, to the very state in which updates left it."""
    if density.fit.fitted:
        trees.rebuild(space, density.tree, DEPTH, density.fit.prior)


@routine
def _locate(fit: Fit, values: Floats, least_spread: float) -> None:
    """Set the median, usual range and spread from values, which are overwritten."""
    middle, tail = len(values) // 2, max(1, int(_TAIL * len(values)))
    fit.median = select(values, middle)
    fit.low = select(values[:middle], tail)
    fit.high = select(values[middle:], len(values) - middle - 1 - tail)
    cap, spread = _spread(values, fit.median)
    fit.low, fit.high = max(fit.low, fit.median - cap), min(fit.high, fit.median + cap)
    fit.spread = max(spread, least_spread)


@routine
def _spread(values: Floats, median: float) -> tuple[float, float]:
    """The cap on deviations and their root mean square. Ties do not set the cap.

    Counting ties in the mean would make each event of a mostly-zero series an outlier, and
    leaving them out would hide the first burst of events, so they count in part.
    """
    n_odd = 0
    for x in values:
        if x != median:
            values[n_odd] = abs(x - median)
            n_odd += 1
    if n_odd < 2:  # One odd value says nothing of the spread.
        return 0.0, 0.0
    typical = select(values[:n_odd], int(_CAP_QUANTILE * (n_odd - 1)))
    squares = 0.0
    for deviation in values[:n_odd]:
        squares += min(deviation / typical, _CAP_MULTIPLE) ** 2
    return _CAP_MULTIPLE * typical, typical * math.sqrt(squares / math.sqrt(n_odd * len(values)))


@routine
def _effective_categories(tree: Tree) -> float:
    """How many equally common categories would make two points match as often as these do."""
    total = squares = 0.0
    for count in tree.count[LEAVES:]:
        total += count
        squares += count * count
    return total * total / squares
