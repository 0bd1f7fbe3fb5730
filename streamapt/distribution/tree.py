"""A Markov adaptive Pólya tree over the buckets, and its evidence that something has moved.

The base measure is the usual distribution. In the USUAL state a split has the precision ν that
fits its own wandering, and in the DROPPED state far less. A node seldom drops, unless its parent
has. The evidence is the log Bayes factor of that tree against one in which no node drops.

Nodes are numbered as in `model/forward.py`. Each is a kind of its own, whose table of
likelihoods has one row, for the counts that it holds now.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from streamapt.jit import inlined, kernel, routine
from streamapt.model import forward
from streamapt.model.floats import exp2
from streamapt.model.forward import ROOT, Model, Nodes
from streamapt.model.likelihood import BOTH, LEFT, RIGHT, Floats, Splits, log2_likelihoods

DROPPED, USUAL = range(2)  # the states, each with one ν
DROPS, DROPS_BELOW_A_DROP = 0.03, 0.7
_DROP = 30.0  # times the variance of an ordinary interval: a move of five deviations or so
_TOGETHER = 2.0  # Splits wander together, and the tree takes them apart, so each gets this leeway.
# Wandering is the variance of a split's log odds. It starts from this guess, worth one interval.
_FIRST_WANDERING = 0.05
_TELLING = 30.0  # With this many requests on its rarer side, a split half shows its wandering.
_WILDEST = 16.0  # No interval counts as more than this many ordinary squared misses.
# The log odds of lying above a bound wander by about 0.1. Four such deviations are far out.
_BOUND_WANDERING, _FAR_OUT = 0.01, 16.0
_EXPONENT = USUAL + 1  # In a row of likelihoods it follows the states.
_TABLED = 2**20  # For larger counts `forward` works them out again.
_FLOOR = -300.0  # powers of two below the likelier state, so that neither underflows
_LOG_2 = math.log(2)
_EXCESS, _WEIGHT = range(2)


class Tree(NamedTuple):
    """Attributes:
    model: The prior, whose Beta shapes are set anew for each interval.
    nodes: The counts that are judged, and their ξ.
    usual: For each node, the requests that the usual distribution has there.
    wandering: [_EXCESS | _WEIGHT, node]: the faded sums of a weighted mean.
    """

    model: Model
    nodes: Nodes
    usual: Floats
    wandering: Floats


def empty_tree(n_buckets: int) -> Tree:
    depth = (n_buckets - 1).bit_length()
    n_leaves, n_states = 2**depth, USUAL + 1
    rows = np.zeros((n_leaves, _EXPONENT + 1))
    one_row_each = rows.strides[0], 0, 0, rows.strides[1]
    splits = Splits(
        grid_end=(DROPPED + 1, USUAL + 1),
        weight=np.ones(n_states),
        shape=np.ones((n_leaves, BOTH + 1, n_states)),
        rising=np.empty((n_leaves, BOTH + 1, 0, n_states)),
        pairs=as_strided(rows, (n_leaves, _TABLED, _TABLED, rows.shape[1]), one_row_each),
    )
    chances = np.array([[DROPS, DROPS], [DROPS_BELOW_A_DROP, DROPS]])
    gamma = np.stack([chances, 1 - chances], axis=-1)
    model = Model(splits, np.arange(n_leaves, dtype=np.int32), gamma)
    nodes = forward.empty_nodes(model, depth)
    return Tree(model, nodes, np.zeros(2 * n_leaves), np.zeros((_WEIGHT + 1, n_leaves)))


@inlined
def _is_split(tree: Tree, node: int) -> bool:
    """Leaves beyond the last bucket only fill the tree up, and have no usual requests."""
    return tree.usual[2 * node + 1] > 0


@inlined
def _shares(tree: Tree, node: int) -> tuple[float, float]:
    """θ₀ and 1 - θ₀, each exact however small."""
    return tree.usual[2 * node] / tree.usual[node], tree.usual[2 * node + 1] / tree.usual[node]


@inlined
def _wandering(tree: Tree, node: int) -> float:
    excess, weight = tree.wandering[_EXCESS, node], tree.wandering[_WEIGHT, node]
    return (max(excess, 0.0) + _FIRST_WANDERING) / (weight + 1)


@inlined
def _set_prior(tree: Tree, node: int, n: float) -> None:
    """1/ν adds the split's wandering to the doubt about θ₀ itself."""
    left, right, usual, dropped = 0.5, 0.5, math.inf, math.inf
    if _is_split(tree, node):
        left, right = _shares(tree, node)
        spread = _TOGETHER * _wandering(tree, node) * left * right + 1 / tree.usual[node]
        usual, dropped = 1 / spread, 1 / (_DROP * (spread + 1 / n))
    shape = tree.model.splits.shape[node]
    for h, nu in (DROPPED, dropped), (USUAL, usual):
        shape[LEFT, h], shape[RIGHT, h], shape[BOTH, h] = left * nu, right * nu, nu


@inlined
def _tabulate(tree: Tree, node: int) -> float:
    """Put a node's M_A where `forward` looks it up, and return its log2 in the usual state."""
    splits, count, row = tree.model.splits, tree.nodes.count, tree.model.splits.pairs[node, 0, 0]
    log2_likelihoods(splits, node, count[2 * node], count[2 * node + 1], tree.nodes.work)
    dropped, usual = tree.nodes.work[DROPPED], tree.nodes.work[USUAL]
    row[_EXPONENT] = best = np.floor(max(dropped, usual))
    row[DROPPED], row[USUAL] = exp2(max(dropped - best, _FLOOR)), exp2(max(usual - best, _FLOOR))
    return usual


@routine
def weigh(tree: Tree, counts: Floats) -> float:
    """The evidence in some counts, once the leaves of `tree.usual` are filled."""
    count, n_leaves, log2_null = tree.nodes.count, forward.n_leaves(tree.nodes), 0.0
    below = 0.0
    for k in range(len(counts)):  # Their running sum is rounded, so that fractions add up.
        count[n_leaves + k] = np.rint(below + counts[k]) - np.rint(below)
        below += counts[k]
    for node in range(n_leaves - 1, 0, -1):
        tree.usual[node] = tree.usual[2 * node] + tree.usual[2 * node + 1]
        count[node] = count[2 * node] + count[2 * node + 1]
        if count[node] > 1:
            _set_prior(tree, node, count[node])
            log2_null += _tabulate(tree, node)
    forward.rebuild(tree.model, tree.nodes)
    return forward.log_evidence(tree.nodes) - log2_null * _LOG_2


@inlined
def _surplus(tree: Tree, node: int) -> float:
    """How many more requests than usual a node has sent to its upper half."""
    count = tree.nodes.count
    return count[2 * node + 1] - count[node] * _shares(tree, node)[1]


@inlined
def _deviance(count: float, expected: float) -> float:
    return count * math.log(count / expected) if count > 0 < expected else 0.0


@routine
def moved_up(tree: Tree) -> float:
    """The share of the requests that has crossed a bound upwards, or if negative downwards.

    No one split can tell, as requests that come into a node from below gather in its lower half.
    Of the bounds that are far out it takes the one that most have crossed, or else the farthest.
    """
    count, n, n_leaves = tree.nodes.count, tree.nodes.count[ROOT], forward.n_leaves(tree.nodes)
    below = usual_below = farthest = crossed = 0.0
    for leaf in range(n_leaves, 2 * n_leaves - 1):
        below, usual_below = below + count[leaf], usual_below + tree.usual[leaf]
        expected = n * usual_below / tree.usual[ROOT]
        if 0 < expected < n and tree.usual[leaf + 1] > 0:
            deviance = 2 * (_deviance(below, expected) + _deviance(n - below, n - expected))
            far = min(deviance / (1 + _BOUND_WANDERING * expected * (n - expected) / n), _FAR_OUT)
            if (far, abs(expected - below)) > (farthest, abs(crossed)):
                farthest, crossed = far, expected - below
    return crossed / max(n, 1)


@kernel
def leading_node(tree: Tree) -> int:
    """The split that is most out of the ordinary: by its deviance, over its usual dispersion."""
    count, lead, most = tree.nodes.count, ROOT, 0.0
    for node in range(ROOT, forward.n_leaves(tree.nodes)):
        if count[node] > 1 and _is_split(tree, node):
            deviance = 0.0
            for child in 2 * node, 2 * node + 1:
                expected = count[node] * tree.usual[child] / tree.usual[node]
                deviance += _deviance(count[child], expected)
            deviance /= 1 + count[node] / tree.model.splits.shape[node, BOTH, USUAL]
            if deviance > most:
                lead, most = node, deviance
    return lead


@routine
def learn(tree: Tree, faded: float) -> None:
    """Learn how far each split has missed beyond what chance explains, by moments."""
    for node in range(ROOT, forward.n_leaves(tree.nodes)):
        if tree.nodes.count[node] > 1 and _is_split(tree, node):
            left, right = _shares(tree, node)
            by_chance = tree.nodes.count[node] * left * right
            ordinary = by_chance + by_chance**2 * _wandering(tree, node)
            excess = min(_surplus(tree, node) ** 2, _WILDEST * ordinary) - by_chance
            scale, sums = 1 / (by_chance + _TELLING) ** 2, tree.wandering[:, node]
            sums[_EXCESS] += scale * excess - faded * sums[_EXCESS]
            sums[_WEIGHT] += scale * by_chance**2 - faded * sums[_WEIGHT]
