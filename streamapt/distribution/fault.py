"""What the present departure looks like, and the odds that it goes on.

The tree asks whether anything has moved, and with few requests it often cannot tell. That is no
sign of recovery. Once a fault is known there is a sharper question: are the counts likelier with
it or without? The answers add up as in Page's CUSUM, so a recovery needs evidence of its own.
"""

import math
from typing import NamedTuple

import numpy as np

from streamapt.detect.numeric import clip, toward
from streamapt.detect.record import Record, Records, empty
from streamapt.jit import kernel, routine
from streamapt.model.likelihood import Floats

_SUREST = math.log(1000)  # One interval in so many ends a fault, so the odds get no longer.
_MEMORY = 64.0  # intervals, so that it follows a fault that fades
_PRIOR = 200.0  # usual requests that are mixed in, so that chance does not pass for its shape
_SEEN, _EXPECTED = range(2)


class Belief(Record):
    log_odds: float  # that the fault goes on
    moved: float  # a running mean of the share of requests that it moved upwards
    n: float  # intervals that showed it


class Fault(NamedTuple):
    """Attributes:
    belief: One record.
    counts: [_SEEN | _EXPECTED, bucket]: faded sums over the intervals that showed the fault.
    shares: Working space for its distribution.
    """

    belief: Records[Belief]
    counts: Floats
    shares: Floats


def empty_fault(n_buckets: int) -> Fault:
    return Fault(empty(Belief, 1), np.zeros((_EXPECTED + 1, n_buckets)), np.zeros(n_buckets))


@routine
def forget(fault: Fault) -> None:
    belief = fault.belief[0]
    belief.log_odds = belief.moved = belief.n = 0.0


@routine
def learn(fault: Fault, counts: Floats, usual: Floats, moved: float) -> None:
    """Add counts in which the tree has seen the fault."""
    belief, scale = fault.belief[0], counts.sum() / usual.sum()
    kept = 1 - 1 / _MEMORY if belief.n else 0.0
    for k in range(len(counts)):
        fault.counts[_SEEN, k] = kept * fault.counts[_SEEN, k] + counts[k]
        fault.counts[_EXPECTED, k] = kept * fault.counts[_EXPECTED, k] + scale * usual[k]
    if not belief.n:
        belief.log_odds = _SUREST
    belief.n += 1
    belief.moved = toward(belief.moved, moved, min(belief.n, _MEMORY))


@kernel
def expect(fault: Fault, usual: Floats) -> None:
    """Fill `fault.shares`. A fault scales each bucket, so that it follows the time of day."""
    shares, scale = fault.shares, _PRIOR / usual.sum()
    for k in range(len(usual)):
        seen, expected, prior = fault.counts[_SEEN, k], fault.counts[_EXPECTED, k], scale * usual[k]
        shares[k] = usual[k] * (seen + prior) / (expected + prior)
    total = shares.sum()
    for k in range(len(usual)):
        shares[k] /= total


@routine
def weigh(fault: Fault, counts: Floats, usual: Floats) -> None:
    """Add an interval's log likelihood ratio to the odds."""
    expect(fault, usual)
    belief, n_usual, log_ratio = fault.belief[0], usual.sum(), 0.0
    for k in range(len(counts)):
        log_ratio += counts[k] * math.log(fault.shares[k] * n_usual / usual[k])
    belief.log_odds = clip(belief.log_odds + log_ratio, -_SUREST, _SUREST)
