"""Naming the range that an alert is about."""

import math

import numpy as np

from streamapt.detect.results import Range
from streamapt.distribution import step
from streamapt.distribution.step import State
from streamapt.distribution.tree import DROPS, USUAL, Tree, leading_node
from streamapt.model.backward import state_posteriors
from streamapt.model.forward import ROOT
from streamapt.model.likelihood import Floats

_TINY = 1e-15  # A share is kept this far from 0 and 1, for its logarithm.


def moved_range(state: State, partition: Floats, feature: str) -> Range:
    """The run of buckets that has gained most, of those that touch the leading split's gain."""
    tree, node = state.tree, leading_node(state.tree)
    usual = state.expected / tree.usual[ROOT]
    first, end = np.triu_indices(len(usual) + 1, 1)
    gain_first, gain_end = _gaining_half(tree, node)
    touches = (first < gain_end) & (end > gain_first)
    first, end = first[touches], end[touches]
    before, after = (_sums(x, first, end) for x in (usual, state.pooled / state.pooled.sum()))
    gains = _gain(before, after)
    best = gains.argmax() if gains.max() > 0 else gains.argmin()
    # The first bucket starts at zero if it can, as Prometheus has it.
    edges = [0.0 if partition[0] > 0 else -math.inf, *partition.tolist(), math.inf]
    return Range(
        feature=feature,
        low=edges[first[best]],
        high=edges[end[best]],
        share_before=float(before[best]),
        share_after=_share_since_onset(state, slice(first[best], end[best]), before[best]),
        state_before=1 - DROPS,
        state_after=_chance_of_usual(tree, node),
    )


def _gaining_half(tree: Tree, node: int) -> tuple[int, int]:
    """The buckets, first and end, of the child that has more than its usual share."""
    count, usual, n_leaves = tree.nodes.count, tree.usual, len(tree.usual) // 2
    child = 2 * node + int(count[2 * node + 1] * usual[node] > count[node] * usual[2 * node + 1])
    levels = n_leaves.bit_length() - child.bit_length()
    return (child << levels) - n_leaves, ((child + 1) << levels) - n_leaves


def _sums(shares: Floats, first: np.ndarray, end: np.ndarray) -> Floats:
    below = np.r_[0.0, np.cumsum(shares)]
    return np.clip(below[end] - below[first], 0.0, 1.0)


def _gain(before: Floats | float, after: Floats) -> Floats:
    """The log likelihood ratio that each request gives for a new share, negative for a loss."""
    p, q = (np.clip(share, _TINY, 1 - _TINY) for share in (after, before))
    return np.sign(p - q) * (p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q)))


def _share_since_onset(state: State, run: slice, before: float) -> float:
    """The pool may reach back to before the fault, which would water its share down."""
    latest = np.cumsum(step.newest_first(state), axis=0)
    latest = latest[: np.abs(latest.sum(axis=1) - state.pooled.sum()).argmin() + 1]
    totals = latest.sum(axis=1)
    shares = latest[:, run].sum(axis=1) / totals
    return float(shares[np.abs(totals * _gain(before, shares)).argmax()])


def _chance_of_usual(tree: Tree, node: int) -> float:
    """With two states, that is also a node's expected state."""
    states = np.empty((len(tree.usual) // 2, USUAL + 1))
    state_posteriors(tree.model, tree.nodes, np.empty((USUAL + 1, USUAL + 1)), states)
    return float(states[node, USUAL])
