"""The backward pass (the paper's backward-sampling theorem): each node's posterior state."""

from streamapt.jit import inlined_kernel
from streamapt.model.forward import ROOT, Model, Nodes, n_leaves, own_state_likelihoods, row_of
from streamapt.model.likelihood import Floats


@inlined_kernel
def posterior_transition(model: Model, nodes: Nodes, node: int, out: Floats) -> None:
    """The law of a node's state given the data, in one row of `out` for each parent's state."""
    n_states = len(model.splits.grid_end)
    left, right = 2 * node, 2 * node + 1
    rows = row_of(nodes, left), row_of(nodes, right)
    own_state_likelihoods(model, nodes, node, nodes.count[left], nodes.count[right], *rows)
    gamma = model.gamma[int(node != ROOT)]
    for i in range(n_states):
        total = 0.0
        for j in range(n_states):
            out[i, j] = gamma[i, j] * nodes.work[j]
            total += out[i, j]
        for j in range(n_states):
            out[i, j] /= total


@inlined_kernel
def state_posteriors(model: Model, nodes: Nodes, transition: Floats, out: Floats) -> None:
    """The marginal posterior of every split node's state, as `out[node, state]`.

    `transition` is working space, states by states. Row 0 of `out` stands for the root's parent.
    """
    n_states = len(model.splits.grid_end)
    for j in range(n_states):
        out[0, j] = 1 / n_states
    for node in range(ROOT, n_leaves(nodes)):
        posterior_transition(model, nodes, node, transition)
        for j in range(n_states):
            total = 0.0
            for i in range(n_states):
                total += out[node >> 1, i] * transition[i, j]
            out[node, j] = total
