import copy
import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamapt.model.prior import Prior
from streamapt.model.tree import MarkovAPT
from tests.model import oracle

CUSTOM = Prior([[0.5, 2], 30, None], [0.2, 0.3, 0.5], [[0.5, 0.5, 0], [0.1, 0.6, 0.3], [0, 0, 1]])
PRIORS = [
    Prior.markov(),
    Prior.markov(3, 1.25, 2, (0, 3)),
    Prior.independent(),
    Prior.optional(0.3),
    Prior.polya_tree(),
    CUSTOM,
]
HOSTILE = {
    "never stops": Prior.optional(0),
    "always stops": Prior.optional(1),
    "one state": Prior([[3.0]], [1], [[1]]),
    "one infinite state": Prior([None], [1], [[1]]),
    "tiny ν": Prior([[1e-100, 1e-8], None], [0.5, 0.5], [[0.5, 0.5], [0, 1]]),
    "best state ruled out": Prior(
        [[1], [1e4], None], [0, 0.5, 0.5], [[1, 0, 0], *[[0, 0.5, 0.5]] * 2]
    ),
    "many states": Prior.markov(40, 2, 1),
}


def spiky(n):
    rng = np.random.default_rng(0)
    return np.where(rng.random(n) < 0.3, rng.normal(0.7, 0.003, n), rng.beta(4, 9, n))


def fitted(prior, data, depth):
    tree = MarkovAPT(prior, depth)
    tree.update(data)
    return tree


@pytest.mark.parametrize("prior", PRIORS, ids=lambda prior: prior.family)
def test_a_prior_is_a_value(prior):
    for twin in eval(repr(prior)), pickle.loads(pickle.dumps(prior)), copy.deepcopy(prior):
        assert twin == prior
        assert hash(twin) == hash(prior)
        assert repr(twin) == repr(prior)
    assert PRIORS.count(prior) == 1
    with pytest.raises(AttributeError):
        prior.initial = (1.0,)
    with pytest.raises(TypeError):
        prior.parameters["n_states"] = 3


def test_the_polya_tree_differs_from_one_with_a_constant_precision():
    assert Prior.polya_tree() != Prior([[2]], [1], [[1]])


@pytest.mark.parametrize("n", [0, 1, 300, 20_000])
def test_the_polya_tree_has_its_conjugate_density(n):
    data, depth, queries = spiky(n), 9, np.linspace(0.01, 0.99, 50)
    expected = np.ones(len(queries))
    for k in range(1, depth + 1):
        child, parent = (
            (np.floor(data * 2**j) == np.floor(queries * 2**j)[:, None]).sum(axis=1)
            for j in (k, k - 1)
        )
        expected *= 2 * (k**2 + child) / (2 * k**2 + parent)
    assert_allclose(fitted(Prior.polya_tree(), data, depth).pdf(queries), expected, rtol=1e-9)


def test_independent_states_give_a_product_over_nodes():
    prior, data = Prior.independent(n_states=4), spiky(400)
    alone = [oracle.Split(None, s.left, s.right) for s in oracle.dyadic_splits(data, 6)]
    expected = sum(oracle.enumerate_states(prior, [split])[2] for split in alone)
    assert fitted(prior, data, 6).log_marginal_likelihood == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("name", HOSTILE)
@pytest.mark.parametrize("data", [spiky(20_000), np.full(5000, 0.3)], ids=["spiky", "constant"])
def test_hostile_priors_stay_exact(name, data):
    tree = fitted(HOSTILE[name], data, 7)
    expected = oracle.log_bayes_factor(HOSTILE[name], oracle.dyadic_splits(data, 7))
    assert tree.log_marginal_likelihood == pytest.approx(expected, abs=1e-7)
    density = tree.pdf((np.arange(128) + 0.5) / 128)
    assert density.mean() == pytest.approx(1)
    assert_allclose(tree.cdf(np.arange(1, 129) / 128), density.cumsum() / 128, atol=1e-9)
    assert_allclose(tree.shrinkage().states.sum(axis=1), 1)
    assert_allclose(tree.sample(5, seed=0).pdf((np.arange(128) + 0.5) / 128).mean(axis=1), 1)


def test_a_huge_precision_is_complete_shrinkage():
    tree = fitted(Prior([[1e25, 1e300]], [1], [[1]]), spiky(20_000), 7)
    assert tree.log_marginal_likelihood == pytest.approx(0, abs=1e-8)


def test_identity_transitions_mix_whole_trees():
    data, nus = spiky(500), (1.0, 20.0)
    each = [fitted(Prior([[nu]], [1], [[1]]), data, 7).log_marginal_likelihood for nu in nus]
    mixture = fitted(Prior(nus, [0.5, 0.5], np.eye(2)), data, 7)
    assert mixture.log_marginal_likelihood == pytest.approx(np.logaddexp(*each) - math.log(2))


def test_a_forbidden_transition_counts_as_1e_minus_100():
    rng = np.random.default_rng(0)
    data = np.r_[np.full(3000, 0.2), rng.uniform(0.5, 1, 20_000)]
    tree = fitted(Prior([[1], None], [0.5, 0.5], np.eye(2)), data, 10)
    nearly = Prior([[1], None], [0.5, 0.5], [[1, 1e-100], [1e-100, 1]])
    expected = oracle.log_bayes_factor(nearly, oracle.dyadic_splits(data, 10))
    assert tree.log_marginal_likelihood == pytest.approx(expected, abs=1e-7)
    assert np.isfinite(tree.logpdf([0.1, 0.2, 0.7])).all()


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Prior([], [], []), "at least one state"),
        (lambda: Prior(3, [1], [[1]]), "nu_grid"),
        (lambda: Prior([[]], [1], [[1]]), r"nu_grid\[0\]"),
        (lambda: Prior([None, [0]], [1, 0], np.eye(2)), r"nu_grid\[1\].*positive"),
        (lambda: Prior([[math.nan]], [1], [[1]]), "NaN"),
        (lambda: Prior([[1], None], [1], np.eye(2)), "initial must have shape"),
        (lambda: Prior([[1], None], [0.5, 0.6], np.eye(2)), "initial must sum to 1"),
        (lambda: Prior([[1], None], [1.5, -0.5], np.eye(2)), "negative"),
        (lambda: Prior([[1], None], [1, 0], np.ones((2, 2))), "each row of transition"),
        (lambda: Prior([[1], None], [1, 0], [[1, 0], [1]]), "transition"),
        (lambda: Prior.markov(n_states=1), "n_states must be at least 2"),
        (lambda: Prior.markov(n_states=2.5), "n_states must be a whole number"),
        (lambda: Prior.markov(stickiness=-1), "stickiness"),
        (lambda: Prior.markov(stickiness=math.nan), "stickiness"),
        (lambda: Prior.markov(grid_points=0), "grid_points"),
        (lambda: Prior.independent(log10_nu_range=(4, -1)), "log10_nu_range"),
        (lambda: Prior.optional(stop=1.5), "stop must be from 0 to 1"),
        (lambda: Prior.optional(stop="half"), "stop must be a number"),
    ],
)
def test_a_bad_prior_is_refused(build, message):
    with pytest.raises((TypeError, ValueError), match=message):
        build()
