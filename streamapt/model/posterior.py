"""What the posterior says of each split: its state's law, and exact draws."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from streamapt.model.backward import state_posteriors
from streamapt.model.descent import draw_states
from streamapt.model.forward import Ints, Model, Nodes
from streamapt.model.likelihood import BOTH, Floats
from streamapt.model.space import Space, split_nodes


@dataclass(frozen=True, eq=False)
class Shrinkage:
    """One entry for each split node: the root, then level by level from the left.

    Attributes:
        low: Where the node begins. On a rectangle, [node, axis]; on a finite space, its first atom.
        high: Where it ends, or its last atom.
        level: Splits above the node, so 0 for the root.
        count: Points in the node.
        states: [node, state]: the posterior probability of each state.
        mean_state: The expected state, counted from 0. The lower it is, the more the data
            depart from the base measure at this place and scale.
    """

    low: NDArray[Any]
    high: NDArray[Any]
    level: Ints
    count: Ints
    states: Floats
    mean_state: Floats


@dataclass(frozen=True, eq=False)
class Draws:
    """Independent draws from the posterior, as [draw, node] with the nodes of `Shrinkage`.

    Attributes:
        states: The node's state, counted from 0.
        nu: Its precision, which is infinite under complete shrinkage.
        theta: The share of its probability that goes to its left child.
    """

    states: NDArray[np.int32]
    nu: Floats
    theta: Floats
    _nodes: Ints = field(repr=False)
    _space: Space = field(repr=False)

    def __len__(self) -> int:
        return len(self.theta)

    def pdf(self, xs: ArrayLike) -> Floats:
        """Each draw's density at `xs`, with the draws along a new first axis."""
        points, shape = self._space.points(xs)
        leaves, inverse = np.unique(self._space.leaves(points), return_inverse=True)
        relative = relative_densities(self, leaves)[:, inverse]
        return (relative * np.exp(self._space.log_base(points))).reshape(len(self), *shape)


def shrinkage(model: Model, nodes: Nodes, space: Space) -> Shrinkage:
    n_states = len(model.splits.grid_end)
    states = np.empty((2**space.depth, n_states))
    state_posteriors(model, nodes, np.empty((n_states, n_states)), states)
    split = split_nodes(space)
    return Shrinkage(
        *space.bounds(split),
        level=np.frexp(split)[1].astype(np.int64) - 1,
        count=nodes.count[split],
        states=states[split],
        mean_state=states[split] @ np.arange(n_states),
    )


def draw(
    model: Model, nodes: Nodes, space: Space, chosen: Ints, n: int, rng: np.random.Generator
) -> Draws:
    """Draw states, then ν, then θ, at some split nodes. Their ancestors must be among them."""
    parents = np.searchsorted(chosen, chosen >> 1)
    states, places = draw_states(model, nodes, chosen, parents, n, rng)
    nu = model.splits.shape[model.kind[chosen, None], BOTH, places].T
    left, right = nodes.count[2 * chosen], nodes.count[2 * chosen + 1]
    theta = _draw_theta(space.theta0[chosen], nu, left, right, rng)
    return Draws(states.T, nu, theta, chosen, space)


def _draw_theta(
    theta0: Floats, nu: Floats, left: Ints, right: Ints, rng: np.random.Generator
) -> Floats:
    """θ ~ Beta(θ₀ν + n_left, (1 - θ₀)ν + n_right), which is θ₀ itself if ν is infinite."""
    theta = np.broadcast_to(theta0, nu.shape).copy()
    free = np.isfinite(nu)
    theta[free] = rng.beta((theta0 * nu + left)[free], ((1 - theta0) * nu + right)[free])
    return theta


def branches(space: Space, leaves: Ints) -> Ints:
    """The split nodes above some leaves, in heap order."""
    nodes = np.unique((2**space.depth + leaves[:, None]) >> np.arange(1, space.depth + 1))
    return nodes[space.theta0[nodes] < 1]


def relative_densities(draws: Draws, leaves: Ints) -> Floats:
    """[draw, leaf]: the density over the base measure's, a product of θ / θ₀ along the branch."""
    space = draws._space
    density = np.ones((len(draws), len(leaves)))
    for height in range(space.depth):
        child = (2**space.depth + leaves) >> height
        split = space.theta0[child >> 1] < 1
        node, is_right = np.divmod(child[split], 2)
        theta, theta0 = draws.theta[:, np.searchsorted(draws._nodes, node)], space.theta0[node]
        density[:, split] *= np.where(is_right, (1 - theta) / (1 - theta0), theta / theta0)
    return density
