"""Bounds that change, for a moment or for good, in calm times and during a fault."""

import pickle

import numpy as np
import pytest
from scipy.optimize import minimize
from scipy.special import rel_entr

from streamapt import DistributionMonitor
from streamapt.distribution import other_bounds
from tests.distribution.traffic import BOUNDS, alerts, detour, feed, outcomes, settled

ONE = np.array([1.0, np.inf])
COARSER, FINER = BOUNDS[::2], np.append(2 ** np.arange(-12, 6, 0.25), np.inf)
UNRELATED = 1.1 * BOUNDS
OTHERS = ONE, COARSER, FINER, UNRELATED


@pytest.mark.parametrize("bounds", [COARSER, FINER, UNRELATED])
@pytest.mark.parametrize("minutes", [0, 100])
def test_a_fault_that_comes_with_other_bounds_or_after_them_pages(bounds, minutes):
    monitor = settled()
    assert not alerts(feed(monitor, minutes, bounds=bounds))
    [alert] = alerts(feed(monitor, 3, detour(0.03, 1.7, bounds), bounds=bounds))
    assert alert.ranges[0].low < 1.7 < alert.ranges[0].high


def test_a_range_is_no_narrower_than_the_buckets_that_showed_it():
    bounds = np.array([0.0625, 0.125, 8, np.inf])
    [alert] = alerts(feed(settled(), 3, detour(0.2, 3, bounds), bounds=bounds))
    assert (alert.ranges[0].low, alert.ranges[0].high) == (0.125, 8)


@pytest.mark.parametrize("rate", [100, 2000, 1e6])
@pytest.mark.parametrize(
    ("before", "coarse", "after"), [(300, 1, 0), (1, 1, 100), (0, 1, 100), (300, 200, 100)]
)
def test_coarse_bounds_blunt_nothing_once_they_are_gone(before, coarse, after, rate):
    monitor = settled(before, rate)
    calm = feed(monitor, coarse, rate=rate, bounds=ONE) + feed(monitor, after, rate=rate)
    assert not alerts(calm)
    [alert] = alerts(feed(monitor, 12, detour(0.2, 0.3), rate))
    assert (alert.ranges[0].low, alert.ranges[0].high) == pytest.approx((0.25, 0.354), abs=0.001)


def test_buckets_above_the_old_top_are_taken_up():
    monitor = settled(bounds=np.append(BOUNDS[BOUNDS < 0.05], np.inf))
    assert not alerts(feed(monitor, 100))
    [alert] = alerts(feed(monitor, 3, detour(0.01, 1.7)))
    assert alert.ranges[0].high == 2


def test_bounds_that_take_turns_are_no_alert_and_hide_no_fault():
    monitor = settled()
    assert not [a for _ in range(50) for b in OTHERS for a in alerts(feed(monitor, 1, bounds=b))]
    assert alerts(feed(monitor, 1, detour(0.1, 0.3)))


@pytest.mark.parametrize("rate", [100, 1e5])
@pytest.mark.parametrize("bounds", OTHERS)
def test_other_bounds_do_not_end_an_episode_while_its_fault_goes_on(bounds, rate):
    monitor = settled(rate=rate)
    during = feed(monitor, 30, detour(0.2, 0.3), rate)
    during += feed(monitor, 200, detour(0.2, 0.3, bounds), rate, bounds)
    during += feed(monitor, 30, detour(0.2, 0.3), rate)
    assert (len(alerts(during)), outcomes(during)) == (1, [])
    assert outcomes(feed(monitor, 30, rate=rate)) == ["recovered"]


@pytest.mark.parametrize("rate", [100, 1e5])
@pytest.mark.parametrize(
    ("bounds", "outcome"), [(ONE, "accepted"), *((each, "recovered") for each in OTHERS[1:])]
)
def test_a_recovery_in_other_bounds_counts_if_they_can_show_it(bounds, outcome, rate):
    monitor = settled(rate=rate, accept_after=3 * 3600)
    feed(monitor, 30, detour(0.2, 0.3), rate)
    after = feed(monitor, 300, rate=rate, bounds=bounds)
    assert (alerts(after), outcomes(after)) == ([], [outcome])


def test_a_restored_monitor_moves_to_new_bounds_bit_for_bit():
    kept, restored = settled(), settled()
    for bounds, share in (COARSER, 0), (FINER, 0), (FINER, 0), (BOUNDS, 0.2), (ONE, 0.2):
        restored, mix = pickle.loads(pickle.dumps(restored)), detour(share, 0.3, bounds)
        assert feed(restored, 40, mix, bounds=bounds) == feed(kept, 40, mix, bounds=bounds)
        assert restored.to_bytes() == kept.to_bytes()


def test_an_empty_interval_chooses_no_bounds():
    monitor, plain = DistributionMonitor(), DistributionMonitor()
    monitor.update_counts(ONE, [0, 0])
    plain.update([])
    assert monitor.to_bytes() == plain.to_bytes()


@pytest.mark.parametrize("seed", range(5))
def test_other_counts_are_read_as_the_nearest_that_they_allow(seed):
    rng = np.random.default_rng(seed)
    own, other = (np.sort(rng.choice(9, 5, replace=False)) for _ in "ab")
    counts, usual = rng.dirichlet(np.full(6, 2), 2)
    pieces = np.r_[np.union1d(own, other), np.inf]
    ours, theirs = own.searchsorted(pieces), other.searchsorted(pieces)
    best = minimize(
        lambda x: rel_entr(np.bincount(ours, x), usual).sum(),
        counts[theirs] / np.bincount(theirs)[theirs],
        bounds=[(1e-12, 1)] * len(pieces),
        constraints={"type": "eq", "fun": lambda x: np.bincount(theirs, x) - counts},
        tol=1e-12,
    )
    found = other_bounds.read(own, other, counts, usual, None)
    assert found == pytest.approx(np.bincount(ours, best.x), abs=1e-4)
