"""The model written straight from its definition, slowly, for the tests to compare with."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import betaln, logsumexp


@dataclass
class Split:
    parent: int | None  # Its place in the list of splits.
    left: int
    right: int
    theta0: float = 0.5
    nu_factor: float = 1.0


def dyadic_splits(points, depth):
    """The splits of the unit cube, axes in turn, level by level."""
    points = np.asarray(points, dtype=float)
    points = points[:, None] if points.ndim == 1 else points
    splits, cells = [], [(None, points)]
    for level in range(depth):
        children, axis = [], level % points.shape[1]
        for parent, inside in cells:
            doubled = inside.copy()
            doubled[:, axis] *= 2
            left, right = doubled[doubled[:, axis] < 1], doubled[doubled[:, axis] >= 1]
            right[:, axis] -= 1
            children += [(len(splits), left), (len(splits), right)]
            splits.append(Split(parent, len(left), len(right)))
        cells = children
    return splits


def atom_splits(counts, weights):
    """The splits of a finite space, level by level."""
    splits, queue = [], [(None, list(counts), list(weights))]
    for parent, n, w in queue:
        if len(n) > 1:
            half = math.ceil(len(n) / 2)
            queue += [(len(splits), n[:half], w[:half]), (len(splits), n[half:], w[half:])]
            splits.append(Split(parent, sum(n[:half]), sum(n[half:]), sum(w[:half]) / sum(w)))
    return splits


def log_beta_binomial(split, nu):
    """The chance of the split's sequence of lefts and rights, over the base measure's."""
    if math.isinf(nu):
        return 0.0
    a, b = split.theta0 * nu * split.nu_factor, (1 - split.theta0) * nu * split.nu_factor
    base = split.left * math.log(split.theta0) + split.right * math.log1p(-split.theta0)
    return betaln(a + split.left, b + split.right) - betaln(a, b) - base


def _log_tables(prior, splits):
    likelihood = [
        [
            np.logaddexp.reduce([log_beta_binomial(split, nu) for nu in grid]) - math.log(len(grid))
            for grid in prior.nu_grid
        ]
        for split in splits
    ]
    with np.errstate(divide="ignore"):
        return np.array(likelihood), np.log(prior.initial), np.log(prior.transition)


def enumerate_states(prior, splits):
    """Every assignment of states to the splits, its posterior, and the log Bayes factor."""
    likelihood, initial, transition = _log_tables(prior, splits)
    states = np.array(list(itertools.product(range(len(initial)), repeat=len(splits))))
    log_joint = initial[states[:, 0]]
    for k, split in enumerate(splits):
        log_joint += likelihood[k, states[:, k]]
        if split.parent is not None:
            log_joint += transition[states[:, split.parent], states[:, k]]
    evidence = logsumexp(log_joint)
    return states, np.exp(log_joint - evidence), evidence


def state_marginals(prior, splits):
    states, posterior, _ = enumerate_states(prior, splits)
    return np.array([np.bincount(column, posterior, len(prior.initial)) for column in states.T])


def log_bayes_factor(prior, splits):
    """The forward summation in logarithms, for trees too large to enumerate."""
    log_own, initial, transition = _log_tables(prior, splits)
    for k in range(len(splits) - 1, 0, -1):
        log_own[splits[k].parent] += np.logaddexp.reduce(transition + log_own[k], axis=1)
    return logsumexp(initial + log_own[0])
