"""Agreement with Li Ma's R package PTT 0.2.0 (github.com/MaStatLab/PTT, commit 3db0767).

reference_values.json holds synthetic samples with that package's output for each.
"""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from streamapt.model.prior import Prior
from streamapt.model.tree import MarkovAPT

REFERENCE = Path(__file__).with_name("reference_values.json")
CASES = {case["name"]: case for case in json.loads(REFERENCE.read_text())["cases"]}
# Smaller posterior probabilities of a state are not resolved.
LOG_RESOLVED = math.log(1e-80)


def spelled_out(case):
    return Prior(case["nu_grid"], case["initial_probabilities"], case["transition_matrix"])


def assert_matches(prior, case):
    tree, expected = MarkovAPT(prior, case["depth"]), case["expected"]
    scores = tree.update(case["data"])
    log_likelihood = pytest.approx(expected["log_marginal_likelihood"], abs=1e-7)
    assert tree.log_marginal_likelihood == log_likelihood
    assert scores.sum() == log_likelihood
    assert_allclose(tree.pdf(case["query_points"]), expected["ppd"], rtol=1e-8)

    # A root in the last state, which is never left, makes the density uniform.
    log_infinite = pytest.approx(expected["log_posterior_root_infinite"], abs=1e-7)
    assert math.log(prior.initial[-1]) - tree.log_marginal_likelihood == log_infinite
    from_backward_pass = math.log(tree.shrinkage().states[0, -1])
    if expected["log_posterior_root_infinite"] > LOG_RESOLVED:
        assert from_backward_pass == log_infinite
    else:
        assert from_backward_pass < LOG_RESOLVED


@pytest.mark.parametrize("name", CASES)
def test_a_prior_spelled_out(name):
    assert_matches(spelled_out(CASES[name]), CASES[name])


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case["default_prior"]])
def test_the_markov_family(name):
    arguments = dict(CASES[name]["default_prior"])
    prior = Prior.markov(stickiness=arguments.pop("beta"), **arguments)
    expected = spelled_out(CASES[name])
    assert_allclose(np.concatenate(prior.nu_grid), np.concatenate(expected.nu_grid), rtol=1e-12)
    assert_allclose(prior.transition, expected.transition, rtol=1e-12)
    assert_matches(prior, CASES[name])


def test_the_optional_polya_tree():
    assert_matches(Prior.optional(stop=0.35), CASES["scenario1_n250_optional_pt"])
