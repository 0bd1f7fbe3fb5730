"""The detector's numerical parts, each against an independent answer."""

import numba
import numpy as np
import pytest
from scipy import stats

from streamapt.detect import numeric
from streamapt.detect.expect import regression
from streamapt.detect.gauges import sizes
from streamapt.detect.workspace import workspace


@numba.njit
def read_tail(shared, seen, values):
    for k, x in enumerate(values):
        sizes.add(seen[0], x)
        if k % 250 == 249:
            sizes.read_tail(shared[0], seen[0], 1.0)


def tail_of(values):
    seen = np.zeros(1, sizes.Sizes.layout)
    read_tail(workspace(), seen, values)
    return seen[["extreme", "slope"]].item()


@pytest.mark.parametrize("law", [stats.halfnorm(), stats.lognorm(1), stats.halfcauchy()])
@pytest.mark.parametrize("first", [1.0, 1e-100, 1e100])
def test_the_tree_finds_the_tail_whatever_came_first(law, first):
    extreme, slope = tail_of(np.r_[first, law.rvs(50_000, random_state=0)])
    assert extreme == pytest.approx(law.ppf(0.99), rel=0.12)
    assert slope == pytest.approx(np.log(law.ppf(0.99) / law.ppf(0.9)), rel=0.15)


def test_a_few_incidents_do_not_make_a_tail_heavy():
    calm = stats.halfnorm().rvs(20_000, random_state=0)
    troubled = np.where(np.arange(20_000) % 300 == 299, 1e4, calm)
    assert tail_of(troubled) == pytest.approx(tail_of(calm), rel=0.2)


@pytest.mark.parametrize("share", [0.02, 0.05])
def test_a_lump_far_out_in_the_tail_is_not_rare(share):
    rng = np.random.default_rng(0)
    extreme, slope = tail_of(np.abs(rng.normal(size=5000)) + 100 * (rng.random(5000) < share))
    assert 0.01 * 10 ** -(np.log(100 / extreme) / slope) > share / 10


@numba.njit
def select_and_median(values, rank):
    return numeric.select(values, rank), numeric.median(values.copy())


@pytest.mark.parametrize("distinct", [1, 2, 10, 10_000])
def test_selection_agrees_with_sorting(distinct):
    rng = np.random.default_rng(distinct)
    for n in range(1, 200):
        values, rank = rng.integers(distinct, size=n).astype(float), rng.integers(n)
        ordered = np.sort(values)
        assert select_and_median(values, rank) == (ordered[rank], np.median(ordered))
        assert np.array_equal(np.r_[np.sort(values[:rank]), np.sort(values[rank:])], ordered)


@numba.njit
def fit(fitted, inputs, targets):
    for k, x in enumerate(inputs):
        regression.learn(fitted[0], (x[0], x[1], x[2]), targets[k], 1.0, k + 1.0)
    regression.solve(fitted[0], 1e-9)


def test_a_weight_makes_up_for_one_that_is_bounded():
    fitted, inputs = np.zeros(1, regression.Regression.layout), np.tile([1, 0.1, 0.01], (50, 1))
    fit(fitted, inputs, np.ones(50))
    assert fitted["weights"].max() == 2
    assert inputs[0] @ fitted["weights"][0] == pytest.approx(1, abs=0.002)


def test_the_regression_is_least_squares():
    rng, fitted = np.random.default_rng(0), np.zeros(1, regression.Regression.layout)
    inputs = rng.normal(size=(500, 3)) @ [[1, 0.6, 0.2], [0, 1, -0.5], [0, 0, 1]]
    targets = inputs @ [0.8, -0.4, 0.3] + rng.normal(size=500)
    fit(fitted, inputs, targets)
    assert fitted["weights"][0] == pytest.approx(np.linalg.lstsq(inputs, targets)[0], abs=0.005)
    assert fitted["alone"] == pytest.approx(np.linalg.lstsq(inputs[:, :1], targets)[0], abs=0.005)
