"""The model's operations on a monitor's trees.

Each is compiled here with the workspace's sizes known, which unrolls its loops.
"""

import math

from streamapt.detect.workspace import GRID_END, N_STATES, Priors, Tree, Workspace
from streamapt.jit import inlined, routine
from streamapt.model import backward, forward
from streamapt.model.forward import Model, Nodes
from streamapt.model.likelihood import Floats, Splits


@inlined
def _model(space: Workspace, prior: int) -> Model:
    splits = Splits(GRID_END, space.weight[:], space.betas[:], space.rising[:], space.pairs[:])
    return Model(splits, space.kinds[:], space.gammas[prior])


@inlined
def _nodes(space: Workspace, tree: Tree, depth: int) -> Nodes:
    """A `Tree` as the model's kernels take it, cut to a depth."""
    leaves = 1 << depth
    return Nodes(
        tree.count[: 2 * leaves], tree.xi[: leaves + 1], tree.exponent[: leaves + 1], space.work[:]
    )


@inlined
def empty(tree: Tree, depth: int) -> None:
    """Drop all points. The tree then needs a `rebuild`."""
    for node in range(2 << depth):
        tree.count[node] = 0


@routine
def rebuild(space: Workspace, tree: Tree, depth: int, prior: int) -> float:
    """Recompute every node from the leaves' counts, and return the log evidence."""
    nodes = _nodes(space, tree, depth)
    forward.rebuild(_model(space, prior), nodes)
    return forward.log_evidence(nodes)


@routine
def add(space: Workspace, tree: Tree, depth: int, prior: int, leaf: int) -> None:
    forward.add(_model(space, prior), _nodes(space, tree, depth), leaf, 1)


@inlined
def log_evidence(space: Workspace, tree: Tree) -> float:
    return forward.log_evidence(_nodes(space, tree, 1))


@routine
def log_predictive(space: Workspace, tree: Tree, depth: int, prior: int, leaf: int) -> float:
    return forward.log_predictive(_model(space, prior), _nodes(space, tree, depth), leaf)


@routine
def choose_prior(space: Workspace, tree: Tree, depth: int, priors: Priors) -> int:
    """Empirical Bayes: rebuild a tree with the prior that explains its counts best."""
    best, chosen = -math.inf, priors[0]
    for prior in range(*priors):
        evidence = rebuild(space, tree, depth, prior)
        if evidence > best:
            best, chosen = evidence, prior
    if chosen != prior:
        rebuild(space, tree, depth, chosen)
    return chosen


@routine
def mean_states(space: Workspace, tree: Tree, depth: int, prior: int, out: Floats) -> None:
    """The backward pass: each split node's expected shrinkage state."""
    model, nodes = _model(space, prior), _nodes(space, tree, depth)
    backward.state_posteriors(model, nodes, space.transition[:], space.states[:])
    for node in range(1 << depth):
        out[node] = 0.0
        for state in range(N_STATES):
            out[node] += state * space.states[node, state]
