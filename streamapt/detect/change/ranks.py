"""Turning any unchanged stream of independent values into uniform numbers.

A value's rank among its predecessors, with ties broken evenly, is uniform whatever their
distribution (Vovk et al., arXiv 2102.10439).
"""

from statistics import NormalDist

import numpy as np

from streamapt.detect.numeric import evenly, place
from streamapt.jit import routine
from streamapt.model.likelihood import Floats

DEPTH = 6
CELLS = 2**DEPTH  # of equal chance, into which ranks are sorted
SCORES = np.array([NormalDist().inv_cdf((cell + 0.5) / CELLS) for cell in range(CELLS)])

REFERENCE = 1024  # values that one is ranked among, at most


@routine
def cell_of(ring: Floats, start: int, n: int) -> int:
    """The cell of the last of `n` values in a ring, ranked among those from number `start`."""
    count, end = min(n - start, REFERENCE), (n - 1) % len(ring) + 1
    x, below, equal = ring[end - 1], 0, 0
    for part in ring[max(end - count, 0) : end], ring[len(ring) - max(count - end, 0) :]:
        for k in range(len(part)):
            below += part[k] < x
            equal += part[k] == x
    return place(CELLS * (below + evenly(n) * equal) / count, CELLS)
