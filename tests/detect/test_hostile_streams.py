"""Streams that break other detectors."""

import math
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import numpy as np
import pytest

from benchmarks import streams
from streamapt import Monitor
from tests.detect.watching import alerts_of, indices, near, noise

N = 6000
TIED = {
    "constant": lambda rng: np.full(N, 0.1),
    "zeros": lambda rng: np.zeros(N),
    "alternating": lambda rng: np.arange(N) % 2.0,
    "rounded": lambda rng: rng.normal(20, 1, N).round(),
    "coin": lambda rng: rng.random(N) < 0.5,
    "rare flag": lambda rng: rng.random(N) < 0.02,
    "small counts": lambda rng: rng.poisson(0.5, N),
    "mostly zero": lambda rng: rng.poisson(20, N) * (rng.random(N) < 0.03),
}


@pytest.mark.parametrize("timed", [False, True])
@pytest.mark.parametrize("name", TIED)
def test_ties_are_quiet_until_something_happens(name, timed):
    values = np.append(TIED[name](np.random.default_rng(1)), 1000.0)
    batch = Monitor().update_many(values, streams.times(N + 1) if timed else None)
    assert np.isfinite(batch.score).all()
    assert ((batch.p_value > 0) & (batch.p_value <= 1)).all()
    if name in ("constant", "zeros", "alternating"):
        assert indices(batch.alerts) == [N]
    assert len(near(batch.alerts, 1000, N)) <= 0.001 * N
    assert batch.alerts[-1].index == N


@pytest.mark.parametrize(
    "junk", [math.nan, math.inf, -math.inf, None, "n/a", "12", b"1", 10**400, 1j, object()]
)
def test_junk_is_skipped_counted_and_harmless(junk):
    values = [*noise(600), 12.0]
    clean, dirty = Monitor(), Monitor()
    for k, x in enumerate(values):
        if k % 50 == 0:
            skipped = dirty.update(junk)
            assert (skipped.score, skipped.p_value, skipped.expected) == (0, 1, None)
        wanted, got = clean.update(x), dirty.update(x)
        assert (got.score, got.p_value) == (wanted.score, wanted.p_value)
    assert (dirty.n_skipped, dirty.n_seen) == (13, 614)
    assert indices(got.alerts) == [613]


@pytest.mark.parametrize("kind", [int, bool, np.float32, np.int8, np.bool_, Decimal])
def test_every_kind_of_number_is_a_number(kind):
    flags = (noise(200) > 0).astype(int).tolist()
    monitor = Monitor()
    scores = [monitor.update(kind(flag)).score for flag in flags]
    assert scores == Monitor().update_many(np.array(flags, float)).score.tolist()


def test_features_vanish_appear_and_change_order():
    rng, monitor, shuffled = np.random.default_rng(2), Monitor(), Monitor()
    for k in range(1500):
        names = ["cpu", "disk", "memory"] if k < 500 else ["cpu", "memory", "queue"]
        x = {name: rng.normal() for name in names if k == 1499 or rng.random() < 0.95}
        if k == 1499:
            x["queue"] = 20.0
        result = monitor.update(x)
        assert shuffled.update({name: x[name] for name in rng.permutation(list(x))}) == result
    assert result.alerts[0].features[0] == "queue"
    assert set(result.expected) == set(result.shares) == {"cpu", "memory", "queue"}


@pytest.mark.parametrize("scale, offset", [(1e-9, 0), (1e9, 0), (1, 1e9), (1e-200, 0), (1e200, 0)])
@pytest.mark.parametrize("name", ["normal", "log-normal", "Poisson", "AR(1) at 0.9", "daily cycle"])
def test_units_do_not_matter(name, scale, offset):
    values, times = streams.stationary(name, 4000, 3)
    values[1500] += 60
    values[3000:] += 15
    wanted, got = alerts_of(values, times), alerts_of(values * scale + offset, times)
    assert {"point", "change"} <= {alert.kind for alert in wanted}
    assert [(a.kind, a.index, a.since) for a in got] == [(a.kind, a.index, a.since) for a in wanted]


@pytest.mark.parametrize("wild", [1e308, -1e308, 1e15])
@pytest.mark.parametrize("at", [0, 10, 30, 700])
@pytest.mark.parametrize("name", ["normal", "AR(1) at 0.9", "daily cycle"])
def test_one_wild_value_does_not_blind_it(name, at, wild):
    values, times = streams.stationary(name, 1000, 4)
    values[at] = wild
    values[900] += 25
    batch = Monitor().update_many(values, times)
    assert np.isfinite(batch.score).all()
    assert 900 in indices(batch.alerts)
    assert not near(batch.alerts, 701, 900)


def test_nothing_but_wild_values_gives_finite_scores():
    values = np.random.default_rng(0).choice([-1.7e308, 1.7e308, 5e-324, 0.0], size=(3000, 2))
    assert np.isfinite(Monitor().update_many(values, streams.times(3000)).score).all()


@pytest.mark.parametrize("gap", [1, 2, 5, 20, 100])
def test_a_second_spike_still_scores_high(gap):
    values = noise(3000)
    values[[2000, 2000 + gap]] = 12
    batch = Monitor().update_many(values)
    assert batch.score[2000 + gap] > batch.score[:2000].max()
    assert batch.p_value[2000 + gap] <= 0.001


@pytest.mark.parametrize("name", ["normal", "Poisson", "AR(1) at 0.9", "daily cycle"])
def test_a_busy_signal_that_goes_flat_is_reported(name):
    values, times = streams.stationary(name, 3000, 5)
    values[2500:] = np.median(values)
    assert near(alerts_of(values, times), 2500, 2560)


@pytest.mark.parametrize("at", [99, 100, 130])
def test_a_gross_outlier_is_caught_from_the_hundredth_point(at):
    for seed in range(30):
        values = noise(at + 1, seed)
        values[at] = 15
        assert at in indices(alerts_of(values, kind="point"))


@pytest.mark.parametrize(
    "clock",
    [
        lambda rng: np.full(1000, 1.7e9),
        lambda rng: np.repeat(streams.times(250), 4),
        lambda rng: 1.7e9 + rng.exponential(600, 1000).cumsum(),
        lambda rng: streams.times(1000)[::-1],
        lambda rng: rng.permutation(streams.times(1000)),
        lambda rng: rng.choice([np.nan, 0, -1e300, 1e300, 1.7e9, np.inf], 1000),
    ],
    ids=["stopped", "repeated", "irregular", "backward", "shuffled", "absurd"],
)
def test_any_clock_is_accepted(clock):
    values = noise(1000, 6)
    values[700] = 12
    values[900:] += 6
    # At the default run length, one such stream in eleven has a change by chance.
    alerts = alerts_of(values, clock(np.random.default_rng(0)), after=100, run_length=1e6)
    assert [alert.kind for alert in alerts] == ["point", "point", "change"]
    assert alerts[0].index == 700


def test_every_form_of_time_is_the_same_time():
    values, seconds = streams.stationary("daily cycle", 1000, 0)
    aware = [datetime.fromtimestamp(t, UTC).astimezone() for t in seconds]
    naive = [datetime(1970, 1, 1) + timedelta(seconds=t) for t in seconds]
    wanted = Monitor().update_many(values, seconds)
    for times in aware, naive, np.array(naive, "datetime64[ns]"), seconds.astype(int):
        got = Monitor().update_many(values, times)
        assert np.array_equal(got.score, wanted.score)
        assert got.alerts == wanted.alerts
    assert not np.array_equal(Monitor().update_many(values).score, wanted.score)
