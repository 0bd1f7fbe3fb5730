"""Pickles and copies."""

import copy
import pickle
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from streamapt.model.prior import Prior
from streamapt.model.tree import MarkovAPT

DATA = np.arange(1, 61) ** 2 % 61 / 61
# trees_format_1.pickle holds these, by name, each after learning its data. It is never rewritten.
TREES = {
    "default": ({}, DATA),
    "line": ({"base": stats.gamma(2, scale=0.3), "window": 25, "depth": 7}, DATA),
    "rectangle": (
        {"base": [None, stats.norm()], "prior": Prior.polya_tree()},
        DATA.reshape(-1, 2),
    ),
    "atoms": (
        {"base": {"a": 1, "b": 2, "c": 4}, "prior": Prior.optional(0.3), "window": 40},
        np.array(["c", "a", "b"])[(DATA * 3).astype(int)],
    ),
}


def fitted(options, data):
    tree = MarkovAPT(**options)
    tree.update(data)
    return tree


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda x: pickle.loads(pickle.dumps(x))]
)
@pytest.mark.parametrize("name", [*TREES, "histogram"])
def test_a_clone_continues_bit_for_bit_and_apart(name, clone):
    options, data = TREES.get(name, ({"base": stats.rv_histogram(([1, 3], [0, 0.5, 1]))}, DATA))
    tree = fitted(options, data)
    tree.remove(data[-3])
    twin = clone(tree)
    assert_array_equal(twin.update(data), tree.update(data))
    assert twin.merge(tree).tune().family == tree.prior.family


@pytest.mark.parametrize("name", TREES)
def test_the_first_format_still_opens(name):
    stored = pickle.loads(Path(__file__).with_name("trees_format_1.pickle").read_bytes())[name]
    fresh, data = fitted(*TREES[name]), TREES[name][1]
    assert repr(stored) == repr(fresh)
    assert_allclose(stored.update(data), fresh.update(data), atol=1e-12)


def test_a_pickle_holds_plain_data_and_no_tables():
    tree = fitted({"base": stats.norm(), "window": 100}, np.linspace(-3, 3, 5000))
    stored = pickle.dumps(tree)
    assert len(stored) < 8 * 100 + 2000
    assert b"scipy" not in stored
    assert b"numpy" not in stored


@pytest.mark.parametrize("stored", [MarkovAPT(), Prior.markov()], ids=["tree", "prior"])
def test_a_newer_format_is_refused(stored):
    with pytest.raises(ValueError, match="newer release"):
        object.__new__(type(stored)).__setstate__(stored.__getstate__() | {"format": 2})
