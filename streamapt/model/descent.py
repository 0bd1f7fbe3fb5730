"""Kernels that walk down from the root: the predictive distribution function, and draws."""

import numpy as np
from numpy.typing import NDArray

from streamapt.jit import allocating, inlined, kernel
from streamapt.model.backward import posterior_transition
from streamapt.model.floats import power_of_two
from streamapt.model.forward import ROOT, Ints, Model, Nodes, n_leaves, own_state_likelihoods
from streamapt.model.likelihood import LEFT, RIGHT, Floats, log2_likelihoods

FIND = -1
_HERE = 2  # With LEFT and RIGHT, the rows of a walk's `mass`.


@kernel
def _mean_share(model: Model, nodes: Nodes, node: int, theta0: float, mass: Floats) -> None:
    """E(θ | data, state) for each state, in `mass[LEFT]`, and the same of 1 - θ in `mass[RIGHT]`.

    Each is in proportion to the likelihood of one more point on that side.
    """
    n_states = len(model.splits.grid_end)
    left, right, leaf = nodes.count[2 * node], nodes.count[2 * node + 1], n_leaves(nodes)
    exponent = own_state_likelihoods(model, nodes, node, left + 1, right, leaf, leaf)
    for j in range(n_states):
        mass[LEFT, j] = theta0 * nodes.work[j]
    exponent -= own_state_likelihoods(model, nodes, node, left, right + 1, leaf, leaf)
    for j in range(n_states):
        to_left, to_right = mass[LEFT, j] * power_of_two(exponent), (1 - theta0) * nodes.work[j]
        mass[LEFT, j] = to_left / (to_left + to_right)
        mass[RIGHT, j] = to_right / (to_left + to_right)


@kernel
def _divide(
    model: Model, nodes: Nodes, node: int, theta0: float, transition: Floats, mass: Floats
) -> float:
    """Divide a node's predictive mass between its children, and return the left one's.

    `mass[_HERE, i]` is the chance that the next point falls in the node and that its parent is
    in state i. `mass[LEFT]` and `mass[RIGHT]` become the same for the children.
    """
    n_states = len(model.splits.grid_end)
    posterior_transition(model, nodes, node, transition)
    _mean_share(model, nodes, node, theta0, mass)
    to_left = 0.0
    for j in range(n_states):
        in_state = 0.0
        for i in range(n_states):
            in_state += mass[_HERE, i] * transition[i, j]
        mass[LEFT, j] *= in_state
        mass[RIGHT, j] *= in_state
        to_left += mass[LEFT, j]
    return to_left


@allocating
def descend(
    model: Model, nodes: Nodes, theta0: Floats, leaves: Ints, quantiles: Floats
) -> tuple[Floats, Floats]:
    """The predictive distribution function where each of some leaves begins, and where it ends.

    A leaf given as `FIND` is replaced by the one that holds the corresponding quantile.
    """
    n_states = len(model.splits.grid_end)
    transition, mass = np.empty((n_states, n_states)), np.empty((3, n_states))
    lower, upper = np.zeros(len(leaves)), np.ones(len(leaves))
    for k in range(len(leaves)):
        node, bit = ROOT, n_leaves(nodes) >> 1
        mass[_HERE] = 1 / n_states
        while bit:
            to_left = _divide(model, nodes, node, theta0[node], transition, mass)
            middle = min(lower[k] + to_left, upper[k]) if theta0[node] < 1 else upper[k]
            goes_right = quantiles[k] > middle if leaves[k] == FIND else (leaves[k] & bit) > 0
            if goes_right:
                side, lower[k] = RIGHT, middle
            else:
                side, upper[k] = LEFT, middle
            for j in range(n_states):
                mass[_HERE, j] = mass[side, j]
            node, bit = 2 * node + side, bit >> 1
        leaves[k] = node - n_leaves(nodes)
    return lower, upper


@inlined
def _choose(weights: Floats, uniform: float) -> int:
    """An index drawn in proportion to the weights."""
    remaining = 0.0
    for k in range(len(weights)):
        remaining += weights[k]
    remaining *= uniform
    for k in range(len(weights) - 1):
        remaining -= weights[k]
        if remaining < 0:
            return k
    return len(weights) - 1


@kernel
def _nu_posterior(model: Model, nodes: Nodes, node: int, out: Floats) -> None:
    """For each ν of the grid, its posterior given its state, up to a factor for each state."""
    splits = model.splits
    log2_likelihoods(
        splits, model.kind[node], nodes.count[2 * node], nodes.count[2 * node + 1], out
    )
    start = 0
    for state in range(len(splits.grid_end)):
        end, best = splits.grid_end[state], out[start]
        for h in range(start, end):
            best = max(best, out[h])
        for h in range(start, end):
            out[h] = splits.weight[h] * 2.0 ** (out[h] - best)
        start = end


@allocating
def draw_states(
    model: Model, nodes: Nodes, chosen: Ints, parents: Ints, n_draws: int, rng: np.random.Generator
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Draw each chosen node's state given its parent's, then its ν, as a place on the grid.

    Args:
        chosen: Nodes in heap order, from the root.
        parents: Where in `chosen` each one's parent is.

    Returns:
        Both as [node, draw].
    """
    grid_end = model.splits.grid_end
    transition = np.empty((len(grid_end), len(grid_end)))
    nu_weights = np.empty(len(model.splits.weight))
    states = np.zeros((len(chosen), n_draws), np.int32)
    places = np.zeros((len(chosen), n_draws), np.int32)
    for k in range(len(chosen)):
        posterior_transition(model, nodes, chosen[k], transition)
        _nu_posterior(model, nodes, chosen[k], nu_weights)
        for draw in range(n_draws):
            state = _choose(transition[states[parents[k], draw]], rng.random())
            start, end = grid_end[state - 1] if state else 0, grid_end[state]
            states[k, draw] = state
            places[k, draw] = start + _choose(nu_weights[start:end], rng.random())
    return states, places
