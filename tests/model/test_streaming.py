"""Learning and forgetting: however a tree came by its points, it equals their batch fit."""

import math
import subprocess
import sys
from collections import deque

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamapt.model.prior import Prior
from streamapt.model.tree import MarkovAPT
from tests.model import oracle

GRID = np.linspace(0, 1, 101)


def fitted(data, **options):
    tree = MarkovAPT(**options)
    tree.update(data)
    return tree


def assert_identical(tree, other):
    assert len(tree) == len(other)
    assert tree.log_marginal_likelihood == other.log_marginal_likelihood
    assert_array_equal(tree.logpdf(GRID), other.logpdf(GRID))
    assert_array_equal(tree.shrinkage().states, other.shrinkage().states)


# Few values, so that ties are common, and some of them in one leaf.
batches = st.lists(st.sampled_from([0.0, -0.0, 0.1, 0.3, 0.3001, 0.3002, 0.7, 1.0]), max_size=6)
steps = st.one_of(
    st.tuples(st.sampled_from(["update", "remove", "merge", "check"]), batches),
    st.tuples(st.just("update"), batches.map(lambda batch: batch * 20)),
)


@settings(derandomize=True, database=None, deadline=None, max_examples=150)
@given(st.lists(steps, max_size=30), st.sampled_from([None, 1, 5, 50]))
def test_any_history_equals_a_batch_fit_of_what_a_deque_would_hold(history, window):
    tree, held = MarkovAPT(depth=5, window=window), deque(maxlen=window)
    for action, values in history:
        if action == "update":
            tree.update(values)
            held.extend(values)
        elif action == "merge":
            tree.merge(fitted(values, depth=5, window=window))
            held.extend(deque(values, maxlen=window))
        elif action == "check":
            assert_identical(tree, fitted(sorted(held), depth=5))
        elif all(values.count(value) <= held.count(value) for value in values):
            tree.remove(values)
            for value in values:
                held.remove(value)
        else:
            with pytest.raises(ValueError, match="cannot remove"):
                tree.remove(values)
    assert_identical(tree, fitted(sorted(held), depth=5))


def test_a_window_is_exact_after_a_million_updates():
    rng = np.random.default_rng(0)
    data = np.r_[rng.beta(10, 20, 500_000), np.full(10_000, 0.9), rng.beta(0.5, 2, 490_000)]
    tree = MarkovAPT(window=2048)
    for chunk in np.array_split(data, 700):
        tree.update(chunk)
    assert_identical(tree, fitted(rng.permutation(data[-2048:])))


def test_shuffled_removals_are_exact_after_a_million_updates():
    rng = np.random.default_rng(1)
    tree, held = MarkovAPT(), np.empty(0)
    for _ in range(250):
        arriving = rng.beta(*rng.uniform(0.5, 30, 2), size=2000).round(3)
        tree.update(arriving)
        leaving, held = np.split(rng.permutation(np.r_[held, arriving]), [len(held)])
        tree.remove(leaving)
    assert_identical(tree, fitted(held))
    tree.remove(held)
    assert_identical(tree, MarkovAPT())


def test_counts_beyond_the_tables_stay_exact():
    data = np.random.default_rng(2).beta(2, 2.1, 200_000)
    tree = fitted(data, depth=6)
    expected = oracle.log_bayes_factor(tree.prior, oracle.dyadic_splits(data, 6))
    assert tree.log_marginal_likelihood == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("window", [None, 1, 40])
@pytest.mark.parametrize("base", [None, stats.norm(0.4, 0.3)], ids=["uniform", "normal"])
def test_each_score_is_the_log_density_just_before(window, base):
    data = np.random.default_rng(3).beta(10, 20, 150)
    tree, before, scores = MarkovAPT(base=base, window=window), [], []
    for x in data:
        before.append(tree.logpdf(x))
        scores.append(tree.update(x))
    assert_allclose(scores, before, atol=1e-12)
    assert_array_equal(MarkovAPT(base=base, window=window).update(data), scores)


def test_answers_have_the_shape_of_the_question():
    tree, block = MarkovAPT(), np.full((2, 3), 0.25)
    for method in tree.update, tree.pdf, tree.logpdf, tree.cdf, tree.ppf, lambda x: tree.band(x)[0]:
        assert type(method(0.25)) is float
        assert method([0.25]).shape == (1,)
        assert method(block).shape == (2, 3)
        assert method([]).shape == (0,)


def test_the_tree_does_not_keep_the_callers_array():
    data = np.array([0.2, 0.4])
    tree = fitted(data)
    data[:] = 0.9
    tree.remove([0.2, 0.4])
    assert len(tree) == 0


@pytest.mark.parametrize(
    ("method", "argument", "message"),
    [
        ("update", [0.5, 1.5], "1.5 is outside the support"),
        ("update", -1e-300, "-1e-300 is outside the support"),
        ("update", [0.5, math.inf], "inf is outside the support"),
        ("update", [0.5, math.nan], "NaN"),
        ("update", [0.5, None], "None"),
        ("update", ["0.5"], "text"),
        ("update", [0.5j], "complex"),
        ("update", [[0.5], [0.5, 0.5]], "array of numbers"),
        ("remove", [0.2, 0.9], "cannot remove 0.9"),
        ("remove", math.nextafter(0.2, 1), "cannot remove 0.20000000000000004"),
        ("remove", [0.3, 0.3, 0.3], "cannot remove 0.3"),
        ("remove", 0.1, "left the window"),
        ("remove", 7, "cannot remove 7"),
        ("remove", math.nan, "NaN"),
        ("pdf", math.nan, "NaN"),
        ("cdf", math.nan, "NaN"),
        ("ppf", [0.5, 1.1], "from 0 to 1, not 1.1"),
        ("sample", -1, "n must be at least 0"),
    ],
)
def test_an_error_changes_nothing(method, argument, message):
    tree = fitted([0.1, 0.2, 0.3, 0.3], window=3)
    with pytest.raises((TypeError, ValueError), match=message):
        getattr(tree, method)(argument)
    assert_identical(tree, fitted([0.2, 0.3, 0.3]))
    tree.update(0.6)
    assert_identical(tree, fitted([0.3, 0.3, 0.6]))


@pytest.mark.parametrize(
    "options",
    [{"depth": 0}, {"depth": 25}, {"depth": 3.0}, {"window": 0}, {"window": True}, {"prior": 6}],
)
def test_a_bad_option_is_named(options):
    with pytest.raises((TypeError, ValueError), match=f"{next(iter(options))} must be"):
        MarkovAPT(**options)


def test_shards_merge_into_the_tree_of_all_their_data():
    data, base = np.random.default_rng(4).normal(0.5, 0.1, 3000), stats.cauchy(0.5, 1)
    first, *others = (fitted(shard, base=base) for shard in np.split(data, [0, 10, 1700]))
    for other in others:
        assert first.merge(other) is first
    assert_identical(first, fitted(data, base=stats.cauchy(loc=0.5)))
    assert_identical(others[0], fitted(data[:10], base=base))
    first.remove(data[:10])
    assert_identical(first.merge(first), fitted(np.tile(data[10:], 2), base=base))


def test_one_base_written_two_ways_merges():
    merged = fitted([0.1]).merge(fitted([0.2], base=stats.uniform(0, 1)))
    assert_identical(merged, fitted([0.1, 0.2]))


@pytest.mark.parametrize(
    "options",
    [
        {"depth": 11},
        {"window": 10},
        {"prior": Prior.markov(stickiness=1)},
        {"base": stats.uniform(0, 2)},
        {"base": stats.beta(2, 2)},
        {"base": [None, None]},
        {"base": {0: 1, 1: 1}},
    ],
)
def test_mismatched_trees_do_not_merge(options):
    tree = fitted([0.1, 0.2])
    with pytest.raises(ValueError, match=f"differ in {next(iter(options))}"):
        tree.merge(MarkovAPT(**options))
    assert_identical(tree, fitted([0.1, 0.2]))


def test_the_default_tree_does_not_import_scipy_stats():
    script = (
        "import sys; from streamapt.model.tree import MarkovAPT; MarkovAPT().update(0.5); "
        "sys.exit('scipy.stats' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0
