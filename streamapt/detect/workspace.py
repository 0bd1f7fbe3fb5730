"""The prior's tables and the working space, which every monitor in a process shares.

Sharing is safe because kernels hold the interpreter's lock and leave nothing here that a later
call reads.
"""

from collections.abc import Sequence
from functools import cache
from typing import Annotated, Any, Protocol

import numpy as np
from numpy.typing import NDArray

from streamapt.detect.record import Record
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats
from streamapt.model.prior import Prior, compile_prior

# Deeper trees and finer grids of ν find the same anomalies, more slowly.
DEPTH = 7
LEAVES = 2**DEPTH
N_STATES = 4
_GRID_POINTS = 2
_LOG10_NU_RANGE = (0, 3)
GRID_END = (2, 4, 6, 7)  # as in `Splits`
# The paper's priors differ in this. The number of states stays fixed, and so does the memory.
STICKINESS = (0.5, 0.0, 1.0, 2.0)
MAX_WINDOW = 2**16

# Two more priors are for trees whose top splits match the base measure whatever goes on below, so
# a state may fall as well as rise. Each is the odds of the root's state, and of a node's given its
# parent's. Ranks are nearly uniform, so their flat subtrees stop early. In a lumpy tail of sizes,
# nodes lean to their own counts.
_RANK_ODDS = (2, 60, 38, 0), ((12, 2, 0, 6), (5, 10, 0, 5), (0, 8, 8, 4), (0, 0, 0, 20))
_LUMP_ODDS = (1, 1, 1, 1), ((6, 2, 1, 1), (4, 4, 1, 1), (3, 3, 3, 1), (2, 2, 2, 4))
_LUMPS, FOR_RANKS = len(STICKINESS), len(STICKINESS) + 1  # their numbers, after the paper's
Priors = tuple[int, int]  # a range of such numbers, for empirical Bayes to choose among
SMOOTH, LUMPY = (0, _LUMPS), (_LUMPS, FOR_RANKS)


class Tree(Record):
    count: Annotated[Ints, 2 * LEAVES]
    xi: Annotated[Floats, LEAVES + 1, N_STATES]
    exponent: Annotated[Ints, LEAVES + 1]


class Workspace(Protocol):
    """A single record, because kernels pass that as one pointer and arrays as seven words each."""

    weight: Floats  # These five are the priors' tables, as in `Splits` and `Model`.
    betas: Floats
    rising: Floats
    pairs: Floats
    gammas: Floats
    kinds: NDArray[np.int32]
    work: Floats  # All the rest is working space.
    states: Floats
    transition: Floats
    values: Floats
    spare: Tree


Shared = Sequence[Workspace]
"""An array of one `Workspace`, which is the quickest way to pass it from Python."""


@cache
def workspace() -> Shared:
    priors = [Prior.markov(N_STATES, beta, _GRID_POINTS, _LOG10_NU_RANGE) for beta in STICKINESS]
    priors += [Prior(priors[0].nu_grid, *map(_chances, odds)) for odds in (_LUMP_ODDS, _RANK_ODDS)]
    models = [compile_prior(prior, DEPTH) for prior in priors]
    splits = models[0].splits
    contents = {
        "weight": splits.weight,
        "betas": splits.shape,
        "rising": splits.rising,
        "pairs": splits.pairs,
        "gammas": np.array([model.gamma for model in models]),
        "work": np.zeros(len(splits.weight)),
        "states": np.zeros((LEAVES, N_STATES)),  # for a backward pass
        "transition": np.zeros((N_STATES, N_STATES)),
        "values": np.zeros((2, MAX_WINDOW)),
        "spare": np.zeros((), Tree.layout),
        "kinds": models[0].kind,
    }
    space: Any = np.zeros(1, [(name, array.dtype, array.shape) for name, array in contents.items()])
    for name, array in contents.items():
        space[name] = array
    return space


def _chances(odds: Any) -> Floats:
    return odds / np.sum(odds, axis=-1, keepdims=True)
