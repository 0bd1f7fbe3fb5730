"""On unchanged streams, p-values mean what they say and alerts stay within their budgets."""

import numpy as np
import pytest

from benchmarks import streams
from streamapt import Monitor
from tests.detect.watching import alerts_of, noise

N, RUNS = 40_000, 3


@pytest.fixture(scope="module", params=streams.STATIONARY)
def watched(request):
    data = [streams.stationary(request.param, N, seed) for seed in range(RUNS)]
    return request.param, [(values, Monitor().update_many(values, t)) for values, t in data]


def count(runs, kind):
    return sum(alert.kind == kind for _, batch in runs for alert in batch.alerts)


def test_one_point_in_a_thousand_has_such_a_p_value(watched):
    name, runs = watched
    share = np.mean([batch.p_value <= 0.001 for _, batch in runs])
    assert share <= 0.002
    assert name in streams.TIED or share >= 0.0002


@pytest.mark.parametrize("level", [0.01, 0.1, 0.5])
def test_p_values_are_about_uniform(watched, level):
    _, runs = watched
    share = np.mean([batch.p_value[2000:] <= level for _, batch in runs])
    assert level / 2 < share < 1.25 * level


def test_point_alerts_keep_the_budget(watched):
    assert count(watched[1], "point") <= RUNS * N * Monitor().options["alpha"]


def test_the_first_week_has_no_credit(watched):
    first_week = [a for _, batch in watched[1] for a in batch.alerts if a.index < 10_080]
    budget = RUNS * 10_080 * Monitor().options["alpha"]
    assert sum(alert.kind == "point" for alert in first_week) <= budget + 2 * budget**0.5


@pytest.mark.parametrize("name", ["log-normal", "Cauchy"])
def test_sampling_faster_is_no_noisier(name):
    values = streams.stationary(name, 4 * 86_400 // 2, 0)[0]
    alerts = alerts_of(values, 2.0 * np.arange(len(values)))
    budget = 4 * 1440 * (Monitor().options["alpha"] + 1 / Monitor().options["run_length"])
    assert len(alerts) <= budget + 2 * budget**0.5


def test_shape_alerts_are_rare(watched):
    assert count(watched[1], "shape") <= RUNS * N / 20_000


def test_change_alerts_keep_their_run_length(watched):
    expected = RUNS * N / 10_000
    assert count(watched[1], "change") <= expected + 2 * expected**0.5


def test_the_expected_range_holds_nearly_every_value(watched):
    for values, batch in watched[1]:
        low, high = batch.expected[2000:].T
        assert np.mean((low <= values[2000:]) & (values[2000:] <= high)) > 0.97


def test_alpha_sets_the_number_of_alerts():
    values = streams.stationary("log-normal", 150_000, 0)[0]
    tight, usual, loose = (
        len(alerts_of(values, kind="point", alpha=alpha)) for alpha in (1e-5, 5e-4, 5e-3)
    )
    assert tight <= 5 < usual < loose <= 5e-3 * len(values)


@pytest.mark.parametrize("rate", [0.01, 0.3, 0.4])
def test_change_alerts_keep_their_run_length_on_booleans(rate):
    flags = (np.random.default_rng(seed).random(N) < rate for seed in range(RUNS))
    assert sum(len(alerts_of(each, kind="change")) for each in flags) <= RUNS * N / 10_000


def test_the_budgets_hold_for_many_features_together():
    alerts = alerts_of(noise((15_000, 12)), after=2000)
    assert sum(alert.kind == "point" for alert in alerts) <= 14
    assert sum(alert.kind != "point" for alert in alerts) <= 4
