"""The tree's evidence, against a sum over every assignment of states with SciPy's likelihoods."""

from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import betabinom

from streamapt.distribution import step
from streamapt.distribution.tree import DROPPED, DROPS, DROPS_BELOW_A_DROP, USUAL


@pytest.mark.parametrize("counts", [[300, 900, 50, 9, 700, 41], [300, 500, 50, 90, 900, 3]])
def test_the_evidence_is_the_bayes_factor(counts):
    (weigh, learn), state = step.entry_points(), step.empty_state(6)
    for row in np.random.default_rng(0).poisson([300, 900, 50, 10, 700, 40], (50, 6)):
        weigh(state, row.astype(float), np.nan)
        learn(state, False)
    evidence, _ = weigh(state, np.array(counts, float), np.nan)

    halves = {1: (0, 4, 6), 2: (0, 2, 4), 4: (0, 1, 2), 5: (2, 3, 4), 6: (4, 5, 6)}

    def log_likelihood(node, its_state):
        if node not in halves:  # It has no upper half.
            return 0.0
        first, middle, end = halves[node]
        a, b, _ = state.tree.model.splits.shape[node, :, its_state]
        return betabinom.logpmf(sum(counts[first:middle]), sum(counts[first:end]), a, b)

    logs = {(node, s): log_likelihood(node, s) for node in range(1, 8) for s in (DROPPED, USUAL)}
    terms = []
    for states in product([USUAL], *[(DROPPED, USUAL)] * 7):
        terms.append(0.0)
        for node in range(1, 8):
            drops = DROPS_BELOW_A_DROP if states[node // 2] == DROPPED else DROPS
            terms[-1] += np.log(drops if states[node] == DROPPED else 1 - drops)
            terms[-1] += logs[node, states[node]] - logs[node, USUAL]
    assert evidence == pytest.approx(logsumexp(terms), abs=1e-6)
