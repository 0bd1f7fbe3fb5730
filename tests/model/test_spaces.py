"""Base measures: lines, rectangles and finite spaces."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats

from streamapt.model.prior import Prior
from streamapt.model.tree import MarkovAPT
from tests.model import oracle

SMALL = Prior.markov(n_states=3, grid_points=2)
FAMILIES = [Prior.markov(), Prior.independent(), Prior.optional(), Prior.polya_tree()]
BASES = {
    "normal": stats.norm(3, 2),
    "cauchy": stats.cauchy(),
    "gamma": stats.gamma(2.5, scale=10),
    "beta": stats.beta(2, 3),
    "histogram": stats.rv_histogram(([1, 3, 2], [0, 1, 2, 3])),
}


def fitted(data, **options):
    tree = MarkovAPT(**options)
    tree.update(data)
    return tree


@pytest.mark.parametrize("prior", FAMILIES, ids=lambda prior: prior.family)
@pytest.mark.parametrize("seed", range(5))
def test_the_density_integrates_to_the_cdf_and_to_one(prior, seed):
    rng = np.random.default_rng(seed)
    data = rng.beta(*rng.uniform(0.2, 30, 2), size=10**seed).round(rng.integers(1, 6))
    tree, edges = fitted(data, prior=prior), np.arange(4097) / 4096
    masses = tree.pdf(edges[:-1] + 2**-13) / 4096
    assert masses.sum() == pytest.approx(1, abs=1e-9)
    assert_allclose(tree.cdf(edges), np.r_[0, masses.cumsum()], atol=1e-9)
    xs, qs = rng.random((2, 200))
    assert_allclose(tree.cdf(xs), np.interp(xs, edges, tree.cdf(edges)), atol=1e-12)
    assert_allclose(tree.cdf(tree.ppf(qs)), qs, atol=1e-11)
    assert (np.diff(tree.cdf(np.sort(np.r_[xs, edges]))) >= 0).all()


@pytest.mark.parametrize("name", BASES)
def test_a_base_carries_the_uniform_tree_over_by_its_quantiles(name):
    base, rng = BASES[name], np.random.default_rng(0)
    ranks, queries = rng.beta(5, 2, 300), rng.random(50)
    tree, uniform = fitted(base.ppf(ranks), base=base, depth=4), fitted(ranks, depth=4)
    xs = base.ppf(queries)
    assert_allclose(tree.pdf(xs), uniform.pdf(queries) * base.pdf(xs))
    assert_allclose(tree.cdf(xs), uniform.cdf(queries))
    assert_allclose(tree.ppf(queries), base.ppf(uniform.ppf(queries)))
    assert tree.log_marginal_likelihood == pytest.approx(
        uniform.log_marginal_likelihood + base.logpdf(base.ppf(ranks)).sum()
    )
    edges = base.ppf(np.arange(17) / 16)
    cells = integrate.tanhsinh(tree.pdf, edges[:-1], edges[1:], maxlevel=6).integral
    assert cells.sum() == pytest.approx(1, abs=1e-3 if name == "histogram" else 1e-7)


@pytest.mark.parametrize("base", [stats.uniform(), *BASES.values()], ids=["uniform", *BASES])
def test_the_ends_of_the_support(base):
    tree = fitted(base.ppf([0.2, 0.21, 0.9]), base=base)
    low, high = base.support()
    assert tree.ppf([0, 1]).tolist() == [low, high]
    assert tree.cdf([-math.inf, low, high, math.inf]).tolist() == [0, 0, 1, 1]
    assert tree.pdf([-math.inf, low - 1, high + 1, math.inf]).tolist() == [0, 0, 0, 0]
    with pytest.raises(ValueError, match="outside the support"):
        tree.update(high + 1)


def test_a_gap_in_the_base_is_outside_its_support():
    with pytest.raises(ValueError, match=r"1\.5 is outside the support"):
        fitted([0.5, 1.5], base=stats.rv_histogram(([1, 0, 1], [0, 1, 2, 3])))


@pytest.mark.parametrize(("width", "depth"), [(1, 3), (2, 3), (3, 3), (4, 3), (2, 7), (3, 8)])
def test_a_rectangle_splits_its_axes_in_turn(width, depth):
    rng = np.random.default_rng(1)
    data = rng.beta(2, 6, (80, 1)) ** rng.uniform(0.5, 2, (80, width))
    tree = fitted(data, prior=SMALL, depth=depth, base=[None] * width)
    splits = oracle.dyadic_splits(data, depth)
    evidence = oracle.log_bayes_factor(SMALL, splits)
    assert tree.log_marginal_likelihood == pytest.approx(evidence, abs=1e-8)
    query = data[0] * 0.99
    with_query = oracle.log_bayes_factor(SMALL, oracle.dyadic_splits([*data, query], depth))
    assert tree.logpdf(query) == pytest.approx(with_query - evidence, abs=1e-8)

    found = tree.shrinkage()
    inside = ((found.low[:, None] <= data) & (data < found.high[:, None])).all(axis=2)
    assert_array_equal(inside.sum(axis=1), found.count)
    if depth == 3:
        assert_allclose(found.states, oracle.state_marginals(SMALL, splits), atol=1e-9)


def test_a_rectangle_of_unlike_axes_integrates_to_one():
    axes, rng = [stats.norm(), stats.expon()], np.random.default_rng(2)
    data = np.c_[rng.normal(1, 0.3, 200), rng.gamma(3, 0.2, 200)]
    tree = fitted(data, depth=8, base=axes, window=150)
    tree.remove(data[-1])
    x, y = np.meshgrid(*(axis.ppf((np.arange(16) + 0.5) / 16) for axis in axes))
    density = tree.pdf(np.dstack([x, y]))
    assert (density / axes[0].pdf(x) / axes[1].pdf(y)).mean() == pytest.approx(1)
    assert_array_equal(density, fitted(data[50:-1], depth=8, base=axes).pdf(np.dstack([x, y])))


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("update", [0.1, 0.2, 0.3], "2 coordinates"),
        ("update", 0.1, "2 coordinates"),
        ("update", [[0.1, 0.2], [0.3, 4]], r"\[0.3, 4\] is outside the support"),
        ("remove", [0.2, 0.1], r"cannot remove \[0.2, 0.1\]"),
        ("cdf", [0.1, 0.2], "one dimension"),
        ("ppf", 0.5, "one dimension"),
    ],
)
def test_errors_on_a_rectangle(method, argument, message):
    tree = fitted([0.1, 0.2], base=[None, None])
    with pytest.raises(ValueError, match=message):
        getattr(tree, method)(argument)
    assert len(tree) == 1


@pytest.mark.parametrize("n_atoms", [2, 3, 4, 5, 6, 7, 9, 300, 5000])
def test_a_finite_space_matches_the_definition(n_atoms):
    rng, atoms = np.random.default_rng(n_atoms), np.arange(n_atoms)
    weights, data = rng.uniform(0.2, 3, n_atoms), rng.binomial(n_atoms - 1, 0.3, 60)
    tree = fitted(data, prior=SMALL, base=dict(enumerate(weights)))
    splits = oracle.atom_splits(np.bincount(data, minlength=n_atoms), weights)
    expected = oracle.log_bayes_factor(SMALL, splits) + np.log(weights[data] / weights.sum()).sum()
    assert tree.log_marginal_likelihood == pytest.approx(expected, abs=1e-8)
    assert tree.pdf(atoms).sum() == pytest.approx(1)
    assert_allclose(tree.cdf(atoms), tree.pdf(atoms).cumsum(), atol=1e-10)
    assert_array_equal(tree.ppf(tree.cdf(atoms)), atoms)
    assert tree.ppf([0, 1]).tolist() == [0, n_atoms - 1]
    assert len(tree.shrinkage().count) == tree.sample(1).theta.size == n_atoms - 1
    if n_atoms < 10:
        assert_allclose(tree.shrinkage().states, oracle.state_marginals(SMALL, splits), atol=1e-9)


def test_a_polya_tree_on_three_words():
    words = ["ok"] * 7 + ["slow"] * 2 + ["down"]
    tree = fitted(words, prior=Prior.polya_tree(), base={"ok": 1, "slow": 1, "down": 2})
    up, ok = (1 + 9) / (2 + 10), (4 + 7) / (8 + 9)
    assert_allclose(tree.pdf(["ok", "slow", "down", "new"]), [up * ok, up * (1 - ok), 1 - up, 0])
    assert tree.ppf(0.99) == "down"
    found = tree.shrinkage()
    assert (found.low.tolist(), found.high.tolist()) == (["ok", "ok"], ["down", "slow"])
    for method, argument, message in [
        (tree.update, ["ok", "new"], "'new' is outside the support"),
        (tree.update, math.nan, "NaN"),
        (tree.update, None, "numbers or strings"),
        (tree.remove, ["down", "down"], "cannot remove 'down'"),
        (tree.remove, "new", "cannot remove 'new'"),
        (tree.cdf, "new", "only at the atoms"),
    ]:
        with pytest.raises(ValueError, match=message):
            method(argument)
    assert len(tree) == 10


@pytest.mark.parametrize(
    "weights", [stats.binom.pmf(range(1001), 1000, 0.5), [1e300, 1e-300, 1e-300, 1e-300, 1]]
)
def test_atoms_that_the_base_all_but_rules_out_can_be_learned(weights):
    atoms = np.arange(len(weights))
    tree = fitted([1, atoms[-1]] * 50, base=dict(enumerate(weights)))
    assert tree.pdf(atoms).sum() == pytest.approx(1)
    assert_allclose(tree.pdf([1, atoms[-1]]), 0.5, atol=0.1)
    assert_allclose(tree.cdf(atoms), tree.pdf(atoms).cumsum(), atol=1e-9)
    assert_allclose(tree.sample(10, seed=0).pdf(atoms).sum(axis=1), 1)


def test_a_single_atom_is_certain():
    tree = fitted(["a"] * 5, base={"a": 3})
    tree.tune()
    assert tree.log_marginal_likelihood == pytest.approx(0, abs=1e-12)
    assert_allclose([tree.pdf("a"), tree.cdf("a"), *tree.band("a")], 1)
    assert len(tree.shrinkage().states) == 0


@pytest.mark.parametrize(
    ("base", "atoms"),
    [
        (stats.binom(6, 0.3), range(7)),
        (stats.randint(-2, 3), range(-2, 3)),
        (stats.rv_discrete(values=([0.5, 2, 10], [0.2, 0.5, 0.3])), [0.5, 2, 10]),
        (stats.rv_discrete(values=([0.5, 2, 10], [0.2, 0.5, 0.3]))(loc=1), [1.5, 3, 11]),
    ],
)
def test_a_discrete_distribution_is_the_prior_mean(base, atoms):
    assert_allclose(MarkovAPT(base=base).cdf(atoms), base.cdf(atoms))


@pytest.mark.parametrize(
    ("base", "message"),
    [
        ("norm", "frozen scipy.stats"),
        ((0, 1), "frozen scipy.stats"),
        (stats.multivariate_normal([0, 0]), "a list of continuous"),
        ([stats.binom(3, 0.5)], "a list of continuous"),
        (stats.gamma, "frozen"),
        (stats.binom, "frozen"),
        (stats.norm(0, -1), "valid, scalar parameters"),
        (stats.norm([0, 1]), "valid, scalar parameters"),
        (stats.poisson(3), "finite support"),
        ([], "at least one axis"),
        ({}, "atoms"),
        ({"a": 1, 2: 1}, "all numbers or all strings"),
        ({"a": 1, "b": 0}, "positive"),
    ],
)
def test_a_bad_base_is_refused(base, message):
    with pytest.raises((TypeError, ValueError), match=message):
        MarkovAPT(base=base)
