"""State posteriors, draws, bands and empirical Bayes."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.special import softmax

from streamapt.model.prior import Prior
from streamapt.model.tree import MarkovAPT
from tests.model import oracle

DATA = np.random.default_rng(0).beta(2, 5, 40)
SMALL = Prior.markov(n_states=3, grid_points=2, log10_nu_range=(-1, 2))
CYCLIC = Prior([[0.5, 2], 30, None], [0.2, 0, 0.8], [[0.5, 0.5, 0], [0, 0.6, 0.4], [0.3, 0, 0.7]])
DRAWS = 40_000


def fitted(data, **options):
    tree = MarkovAPT(**options)
    tree.update(data)
    return tree


def assert_frequencies(observed, chances):
    """Each count lies within its binomial's central 1 - 1e-6."""
    low, high = stats.binom.interval(1 - 1e-6, observed.sum(), chances)
    assert ((low <= observed) & (observed <= high)).all()


@pytest.mark.parametrize("prior", [SMALL, CYCLIC, Prior.optional(0.4), Prior.independent(3)])
@pytest.mark.parametrize("n", [0, 1, 2, 40])
def test_state_posteriors_match_enumeration(prior, n):
    splits = oracle.dyadic_splits(DATA[:n], 3)
    tree, expected = fitted(DATA[:n], prior=prior, depth=3), oracle.state_marginals(prior, splits)
    found = tree.shrinkage()
    assert_allclose(found.states, expected, atol=1e-10)
    assert_allclose(found.mean_state, expected @ np.arange(len(prior.initial)), atol=1e-10)
    assert found.count.tolist() == [split.left + split.right for split in splits]
    assert tree.log_marginal_likelihood == pytest.approx(
        oracle.enumerate_states(prior, splits)[2], abs=1e-9
    )


def test_nodes_are_listed_level_by_level_in_the_users_units():
    found = MarkovAPT(depth=3, base=stats.uniform(10, 8)).shrinkage()
    assert found.level.tolist() == [0, 1, 1, 2, 2, 2, 2]
    assert found.low.tolist() == [10, 10, 14, 10, 12, 14, 16]
    assert found.high.tolist() == [18, 14, 18, 12, 14, 16, 18]


@pytest.mark.parametrize("prior", [SMALL, CYCLIC])
def test_drawn_states_have_the_enumerated_joint_law(prior):
    _, posterior, _ = oracle.enumerate_states(prior, oracle.dyadic_splits(DATA, 3))
    states = fitted(DATA, prior=prior, depth=3).sample(DRAWS, seed=1).states
    assignments = np.ravel_multi_index(states.T, (3,) * 7)
    assert_frequencies(np.bincount(assignments, minlength=3**7), posterior)


def test_drawn_nu_and_theta_have_their_conditional_laws():
    draws = fitted(DATA, prior=SMALL, depth=2).sample(DRAWS, seed=2)
    for node, split in enumerate(oracle.dyadic_splits(DATA, 2)):
        states, nus, thetas = draws.states[:, node], draws.nu[:, node], draws.theta[:, node]
        assert np.isinf(nus[states == 2]).all()
        assert (thetas[states == 2] == 0.5).all()
        for state, grid in enumerate(SMALL.nu_grid[:2]):
            observed = (nus[states == state, None] == grid).sum(axis=0)
            assert observed.sum() == (states == state).sum()
            assert_frequencies(
                observed, softmax([oracle.log_beta_binomial(split, v) for v in grid])
            )
        free = np.isfinite(nus)
        law = stats.beta(nus[free] / 2 + split.left, nus[free] / 2 + split.right)
        # Compared at fixed cuts, since a draw within 1e-16 of 1 is rounded to it.
        for cut in 0.2, 0.5, 0.8, 0.95:
            assert (thetas[free] < cut).mean() == pytest.approx(law.cdf(cut).mean(), abs=0.01)


@pytest.mark.parametrize(
    ("options", "data"),
    [
        ({"depth": 6}, DATA),
        ({"depth": 5, "prior": Prior.polya_tree(), "base": stats.norm(0.3, 0.5)}, DATA),
        ({"depth": 5, "prior": Prior.optional(), "base": [None, None]}, DATA.reshape(-1, 2)),
        ({"base": {0: 5, 1: 1, 2: 1, 3: 2, 4: 1}}, np.floor(DATA * 5)),
    ],
    ids=["default", "normal base", "rectangle", "atoms"],
)
def test_draws_average_to_the_predictive_density(options, data):
    tree = fitted(data[5:], **options)
    densities = tree.sample(DRAWS // 2, seed=3).pdf(data)
    error = np.abs(densities.mean(axis=0) - tree.pdf(data))
    assert (error < 4.5 * stats.sem(densities)).all()


def test_a_seed_repeats_the_draws():
    tree = fitted(DATA, depth=4)
    assert_array_equal(tree.sample(3, seed=7).theta, tree.sample(3, seed=7).theta)
    assert not np.array_equal(tree.sample(3, seed=7).theta, tree.sample(3, seed=8).theta)
    assert_array_equal(tree.band(DATA, seed=7), tree.band(DATA, seed=7))


def test_the_band_of_one_split_is_a_beta_interval():
    tree = fitted([0.1] * 30 + [0.9] * 10, prior=Prior.polya_tree(), depth=1)
    low, high = tree.band([0.25, 0.75, 2.0], level=0.9, draws=DRAWS, seed=4)
    expected = [*(2 * np.array(stats.beta(*n).interval(0.9)) for n in [(31, 11), (11, 31)]), (0, 0)]
    assert_allclose(np.c_[low, high], expected, atol=0.006)


def test_bands_cover_densities_drawn_from_the_prior():
    rng, centres, covered = np.random.default_rng(5), (np.arange(16) + 0.5) / 16, []
    prior = Prior([[2, 5], [50]], [0.5, 0.5], [[0.6, 0.4], [0, 1]])
    for truth in MarkovAPT(prior, depth=4).sample(300, seed=rng).pdf(centres):
        tree = fitted(rng.choice(centres, 60, p=truth / 16), prior=prior, depth=4)
        low, high = tree.band(centres[:8], level=0.8, draws=300, seed=rng)
        covered.append((low <= truth[:8]) & (truth[:8] <= high))
    assert np.mean(covered) == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("options", [{"level": 95}, {"level": math.nan}, {"draws": 0}])
def test_a_bad_band_option_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        MarkovAPT(depth=2).band(0.5, **options)


@pytest.mark.parametrize(
    ("start", "rivals"),
    [
        (
            Prior.markov(grid_points=2),
            [Prior.markov(n, beta / 10, 2) for n in range(2, 12) for beta in range(21)],
        ),
        (Prior.independent(grid_points=2), [Prior.independent(n, 2) for n in range(2, 12)]),
        (Prior.optional(), [Prior.optional(stop / 50) for stop in range(51)]),
    ],
    ids=["markov", "independent", "optional"],
)
@pytest.mark.parametrize("shape", [(1, 1), (10, 20), (0.2, 0.5)], ids=str)
def test_tuning_is_as_good_as_a_search_of_the_whole_grid(start, rivals, shape):
    data = np.random.default_rng(6).beta(*shape, 300)
    tree = fitted(data, prior=start, depth=8)
    best = tree.tune()
    assert tree.prior is best
    assert best.family == start.family
    assert best.parameters.get("grid_points") == start.parameters.get("grid_points")
    assert tree.log_marginal_likelihood == fitted(data, prior=best, depth=8).log_marginal_likelihood
    searched = max(fitted(data, prior=rival, depth=8).log_marginal_likelihood for rival in rivals)
    assert searched - 1e-9 <= tree.log_marginal_likelihood < searched + 0.1


@pytest.mark.parametrize(
    ("prior", "n"), [(Prior.polya_tree(), 40), (CYCLIC, 40), (SMALL, 1), (Prior.optional(), 0)]
)
def test_tuning_keeps_a_prior_with_nothing_to_tune_or_to_tune_on(prior, n):
    assert fitted(DATA[:n], prior=prior, depth=4).tune() is prior
