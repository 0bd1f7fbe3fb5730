"""The prior's tables and the working space, which every monitor in a process shares.

Sharing is safe because kernels hold the interpreter's lock and leave nothing here that a later
call reads.
"""

import math
from functools import cache
from typing import Any

import numpy as np

from streamapt.model import forward
from streamapt.model.compiler import inlined, routine
from streamapt.model.forward import Model, Nodes
from streamapt.model.likelihood import Floats, Splits
from streamapt.model.prior import Prior, compile_prior

Record = Any
"""One element of a structured array. Kernels read and write its fields as attributes."""

# Deeper trees and finer grids of ν find the same anomalies, more slowly.
DEPTH = 7
LEAVES = 2**DEPTH
N_STATES = 4
_GRID_POINTS = 2
_LOG10_NU_RANGE = (0, 3)
_GRID_END = (2, 4, 6, 7)  # as in `Splits`
# What empirical Bayes chooses among. The number of states stays fixed, and so does the memory.
STICKINESS = (0.5, 0.0, 1.0, 2.0)
MAX_WINDOW = 2**16


TREE = np.dtype(
    [
        ("count", "<i8", 2 * LEAVES),
        ("xi", "<f8", (LEAVES + 1, N_STATES)),
        ("exponent", "<i8", LEAVES + 1),
    ]
)

Workspace = Record
"""A single record, because kernels pass that as one pointer and arrays as seven words each."""

Shared = Record
"""An array of one `Workspace`, which is the quickest way to pass it from Python."""


@cache
def workspace() -> Shared:
    models = [
        compile_prior(Prior.markov(N_STATES, stickiness, _GRID_POINTS, _LOG10_NU_RANGE), DEPTH)
        for stickiness in STICKINESS
    ]
    splits = models[0].splits
    contents = {
        "weight": splits.weight,
        "betas": splits.shape,
        "rising": splits.rising,
        "pairs": splits.pairs,
        "gammas": np.array([model.gamma for model in models]),
        "rank_gamma": compile_prior(_prior_for_ranks(), DEPTH).gamma,
        "work": np.zeros(len(splits.weight)),
        "states": np.zeros((2, LEAVES, N_STATES)),  # for two backward passes
        "transition": np.zeros((N_STATES, N_STATES)),
        "values": np.zeros((2, MAX_WINDOW)),
        "spare": np.zeros((), TREE),
        "kinds": models[0].kind,
    }
    space = np.zeros(1, [(name, array.dtype, array.shape) for name, array in contents.items()])
    for name, array in contents.items():
        space[name] = array
    return space


def _prior_for_ranks() -> Prior:
    """Ranks are nearly uniform, and a narrow lump in them barely shows in the top splits. So the
    root starts mildly shrunk, a state may fall as well as rise, and flat subtrees stop early."""
    nu_grid = Prior.markov(N_STATES, 0, _GRID_POINTS, _LOG10_NU_RANGE).nu_grid
    transition = np.array([[12, 2, 0, 6], [5, 10, 0, 5], [0, 8, 8, 4], [0, 0, 0, 20]]) / 20
    return Prior(nu_grid, [0.02, 0.6, 0.38, 0], transition)


@inlined
def model_for_ranks(space: Workspace) -> Model:
    return Model(model_with(space, 0).splits, space.kinds[:], space.rank_gamma[:])


@inlined
def model_with(space: Workspace, prior: int) -> Model:
    splits = Splits(_GRID_END, space.weight[:], space.betas[:], space.rising[:], space.pairs[:])
    return Model(splits, space.kinds[:], space.gammas[prior])


@inlined
def nodes_of(space: Workspace, tree: Record, depth: int) -> Nodes:
    """A TREE record as the model's kernels take it, cut to a depth."""
    leaves = 1 << depth
    return Nodes(
        tree.count[: 2 * leaves], tree.xi[: leaves + 1], tree.exponent[: leaves + 1], space.work[:]
    )


@inlined
def spare_tree(space: Workspace, depth: int) -> Nodes:
    """A tree with no points, which needs a `rebuild` before use."""
    for node in range(2 << depth):
        space.spare.count[node] = 0
    return nodes_of(space, space.spare, depth)


@routine
def choose_prior(space: Workspace, nodes: Nodes) -> int:
    """Empirical Bayes: rebuild a tree with the stickiness that explains its counts best."""
    best, chosen = -math.inf, 0
    for prior in range(len(space.gammas)):
        forward.rebuild(model_with(space, prior), nodes)
        if forward.log_evidence(nodes) > best:
            best, chosen = forward.log_evidence(nodes), prior
    if chosen != prior:
        forward.rebuild(model_with(space, chosen), nodes)
    return chosen


@inlined
def mean_state(states: Floats, node: int) -> float:
    total = 0.0
    for state in range(N_STATES):
        total += state * states[node, state]
    return total
