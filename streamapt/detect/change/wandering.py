"""How much less the evidence for a change is worth on a stream that never quite holds still.

The false-alarm bound assumes independent ranks. Real streams wander even between changes, which
shows as blocks of ranks whose position or spread varies more than chance allows.
"""

import math
from typing import Annotated

import numpy as np

from streamapt.detect.change.ranks import SCORES
from streamapt.detect.record import Record, Singles
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

# Each cell's position and spread, with mean 0 and variance 1.
_TRAITS = np.array([(t - t.mean()) / t.std() for t in (SCORES, np.abs(SCORES))]).T.copy()
# For short and for long blocks: their length; how many of the latest are left out, as they may
# belong to a change not yet found; and the discount for each unit of excess variance.
_LENGTHS = (8, 32)
_UNJUDGED = (2, 4)
_DISCOUNTS = (2.0, 6.0)
_BLOCKS = 64
_MOST_PER_BLOCK = 8.0  # so that one change counts for little
_STANDARD_ERRORS = 2.5  # of excess that chance may explain


class Wandering(Record):
    sums: Annotated[Floats, 2, 2]  # [length, trait] of the open blocks
    squares: Annotated[Singles, 2, 2, _BLOCKS]  # of the closed blocks' standardised sums
    discounts: Annotated[Floats, 2]


@inlined
def power(wandering: Wandering) -> float:
    """The power, at most 1, to which Bayes factors are raised."""
    return 1 / (1 + max(wandering.discounts[0], wandering.discounts[1]))


@inlined
def update(wandering: Wandering, cell: int, n: int) -> None:
    """Note the cell of the stream's `n`th rank."""
    for scale, length in enumerate(_LENGTHS):
        for trait in range(2):
            wandering.sums[scale, trait] += _TRAITS[cell, trait]
        if n % length == 0:
            _close_block(wandering, scale, n // length)


@routine
def _close_block(wandering: Wandering, scale: int, n_blocks: int) -> None:
    """A block's square has mean 1 and variance 2 if the ranks are independent."""
    first, last = max(0, n_blocks - _BLOCKS), n_blocks - _UNJUDGED[scale]
    excess = 0.0
    for trait in range(2):
        squares = wandering.squares[scale, trait]
        square = min(wandering.sums[scale, trait] ** 2 / _LENGTHS[scale], _MOST_PER_BLOCK)
        squares[(n_blocks - 1) % _BLOCKS], wandering.sums[scale, trait] = square, 0.0
        if last > first:
            total = 0.0
            for block in range(first, last):
                total += squares[block % _BLOCKS]
            by_chance = _STANDARD_ERRORS * math.sqrt(2 / (last - first))
            excess = max(excess, total / (last - first) - 1 - by_chance)
    wandering.discounts[scale] = _DISCOUNTS[scale] * excess
