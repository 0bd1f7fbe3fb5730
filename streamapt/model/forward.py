"""The forward summation (the paper's Lemma 1), kept current one branch at a time.

Nodes are numbered as in a heap: the root is 1, and the children of `a` are `2a` and `2a + 1`.
Leaf `k` of a tree with `n` leaves is node `n + k`.

ξ is recomputed from the counts, never adjusted, so it does not depend on the order in which
points came and went. Each node holds it as mantissas with one shared binary exponent: rescaling
by a power of two is exact and needs no logarithm.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamapt.jit import inlined, inlined_kernel, kernel
from streamapt.model.floats import exponent_of, power_of_two
from streamapt.model.likelihood import Floats, Splits, state_likelihoods

Ints = NDArray[np.int64]

ROOT = 1
_TRIAL = 0  # No node has this number; its row holds ξ for a point that is only being tried.
_LOG_2 = math.log(2)


class Model(NamedTuple):
    """A prior in the form the kernels read.

    Attributes:
        splits: The likelihood tables.
        kind: For each node, its kind in `splits`.
        gamma: [0 for the root or 1, parent's state, own state]. The root has no parent, so all
            its rows are the initial probabilities.
    """

    splits: Splits
    kind: NDArray[np.int32]
    gamma: Floats


class Nodes(NamedTuple):
    """What a tree has learned.

    Attributes:
        count: Points in each node, leaves included.
        xi: [node, parent's state]: ξ over the base measure's likelihood, less its exponent.
            The leaves, whose ξ is always 1, share the last row.
        exponent: The power of two that completes each row of `xi`.
        work: Working space as long as the grid of ν.
    """

    count: Ints  # type: ignore[assignment]  # It hides `tuple.count`.
    xi: Floats
    exponent: Ints
    work: Floats


def empty_nodes(model: Model, depth: int) -> Nodes:
    n_leaves = 2**depth
    return Nodes(
        count=np.zeros(2 * n_leaves, np.int64),
        xi=np.ones((n_leaves + 1, len(model.splits.grid_end))),
        exponent=np.zeros(n_leaves + 1, np.int64),
        work=np.empty(len(model.splits.weight)),
    )


@inlined
def n_leaves(nodes: Nodes) -> int:
    return len(nodes.exponent) - 1


@inlined
def row_of(nodes: Nodes, node: int) -> int:
    return min(node, n_leaves(nodes))


@inlined
def own_state_likelihoods(
    model: Model, nodes: Nodes, node: int, left: int, right: int, row_a: int, row_b: int
) -> int:
    """M_A^i ξ_left(i) ξ_right(i), the paper's D″, as `nodes.work[i]` and an exponent.

    `left` and `right` are the children's counts; their ξ are in `row_a` and `row_b`.
    """
    splits, work = model.splits, nodes.work
    n_states = len(splits.grid_end)
    kind = model.kind[np.uint64(node)]
    a, b = np.uint64(row_a), np.uint64(row_b)
    if max(left, right) < splits.pairs.shape[1]:
        local = splits.pairs[np.uint64(kind), np.uint64(left), np.uint64(right)]
        exponent = int(local[n_states])
    else:
        local = work
        exponent = state_likelihoods(splits, kind, left, right, work)
    for i in range(n_states):
        work[i] = local[i] * nodes.xi[a, i] * nodes.xi[b, i]
    return exponent + nodes.exponent[a] + nodes.exponent[b]


@inlined
def _sum_over_states(model: Model, nodes: Nodes, node: int, exponent: int, row: int) -> None:
    """ξ_A(i) = Σ_j γ_ij D″_j, written to `row`."""
    n_states = len(model.splits.grid_end)
    gamma, work, xi = model.gamma[np.uint64(node != ROOT)], nodes.work, nodes.xi[np.uint64(row)]
    largest = 0.0
    for j in range(n_states):
        largest = work[j] if work[j] > largest else largest
    shift = exponent_of(largest)
    scale = power_of_two(-shift)
    for i in range(n_states):
        total = 0.0
        for j in range(n_states):
            total += gamma[i, j] * work[j]
        xi[i] = total * scale
    nodes.exponent[np.uint64(row)] = exponent + shift


@inlined
def _set_to_one(model: Model, nodes: Nodes, row: int) -> None:
    for i in range(len(model.splits.grid_end)):
        nodes.xi[np.uint64(row), i] = 1.0
    nodes.exponent[np.uint64(row)] = 0


@inlined
def _refresh(model: Model, nodes: Nodes, node: int) -> None:
    """Recompute one node's ξ from its children."""
    left, right = nodes.count[np.uint64(2 * node)], nodes.count[np.uint64(2 * node + 1)]
    if left + right <= 1:
        _set_to_one(model, nodes, node)
    else:
        rows = row_of(nodes, 2 * node), row_of(nodes, 2 * node + 1)
        exponent = own_state_likelihoods(model, nodes, node, left, right, *rows)
        _sum_over_states(model, nodes, node, exponent, node)


@inlined_kernel
def rebuild(model: Model, nodes: Nodes) -> None:
    """Recompute every node from the leaves' counts."""
    _set_to_one(model, nodes, n_leaves(nodes))
    for node in range(n_leaves(nodes) - 1, 0, -1):
        nodes.count[node] = nodes.count[2 * node] + nodes.count[2 * node + 1]
        _refresh(model, nodes, node)


@inlined_kernel
def add(model: Model, nodes: Nodes, leaf: int, weight: int) -> None:
    """Add `weight` points to a leaf, or remove them if it is negative, and update its branch."""
    node = n_leaves(nodes) + leaf
    nodes.count[np.uint64(node)] += weight
    while node > ROOT:
        node >>= 1
        nodes.count[np.uint64(node)] += weight
        _refresh(model, nodes, node)


@inlined_kernel
def log_evidence(nodes: Nodes) -> float:
    """log ξ at the root: the log Bayes factor of the tree against its base measure."""
    return math.log(nodes.xi[ROOT, 0]) + nodes.exponent[ROOT] * _LOG_2


@inlined
def _log_gain(nodes: Nodes, row: int, xi: float, exponent: int) -> float:
    """The log of a row's ξ over an earlier one, with no cancellation however large both are."""
    return math.log(nodes.xi[row, 0] / xi) + (nodes.exponent[row] - exponent) * _LOG_2


@inlined
def log_predictive(model: Model, nodes: Nodes, leaf: int) -> float:
    """The log posterior predictive density in a leaf, relative to the base measure's.

    It is ξ at the root with one more point there, over ξ without. Nothing is learned.
    """
    _set_to_one(model, nodes, _TRIAL)
    child = n_leaves(nodes) + leaf
    while child > ROOT:
        node, side = child >> 1, child & 1
        left = nodes.count[np.uint64(2 * node)] + 1 - side
        right = nodes.count[np.uint64(2 * node + 1)] + side
        if left + right > 1:
            sibling = row_of(nodes, child ^ 1)
            exponent = own_state_likelihoods(model, nodes, node, left, right, _TRIAL, sibling)
            _sum_over_states(model, nodes, node, exponent, _TRIAL)
        child = node
    return _log_gain(nodes, _TRIAL, nodes.xi[ROOT, 0], nodes.exponent[ROOT])


@kernel
def log_predictives(model: Model, nodes: Nodes, leaves: Ints, out: Floats) -> None:
    for k in range(len(leaves)):
        out[k] = log_predictive(model, nodes, leaves[k])


@kernel
def learn(model: Model, nodes: Nodes, arriving: Ints, leaving: Ints, out: Floats) -> None:
    """Add points in turn, noting the `log_predictive` of each just before.

    Once `arriving[k]` is in, `leaving[k]` is removed, unless it is negative.
    """
    for k in range(len(arriving)):
        xi, exponent = nodes.xi[ROOT, 0], nodes.exponent[ROOT]
        add(model, nodes, arriving[k], 1)
        out[k] = _log_gain(nodes, ROOT, xi, exponent)
        if leaving[k] >= 0:
            add(model, nodes, leaving[k], -1)
