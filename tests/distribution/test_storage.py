"""Snapshots, and bad input that must leave them as they were."""

import pickle
from datetime import date

import numpy as np
import pytest

from streamapt import DistributionMonitor, Monitor, SnapshotError
from streamapt.detect.store import snapshot
from tests.distribution.stored import FIXTURES
from tests.distribution.traffic import BOUNDS, alerts, detour, feed, outcomes

SLOW = detour(0.03, 1.7)
ONES = np.ones(len(BOUNDS))


def test_a_restored_monitor_goes_on_bit_for_bit():
    kept, restored = (DistributionMonitor(accept_after=1800, timezone="Asia/Tokyo") for _ in "ab")
    seen = []
    for minutes, mix in (5, None), (200, None), (15, SLOW), (100, SLOW), (5, None), (60, None):
        restored = pickle.loads(pickle.dumps(restored))
        seen += feed(kept, minutes, mix, 200)
        assert feed(restored, minutes, mix, 200) == seen[-minutes:]
        assert restored.to_bytes() == kept.to_bytes()
    assert outcomes(seen) == ["accepted"]


def test_raw_values_are_kept_until_there_are_buckets():
    kept, restored = DistributionMonitor(), DistributionMonitor()
    for values in np.random.default_rng(0).lognormal(size=(10, 50)):
        restored = DistributionMonitor.from_bytes(restored.to_bytes())
        assert restored.update(values) == kept.update(values)
    assert (restored.to_bytes(), restored.n_skipped) == (kept.to_bytes(), 5)


@pytest.mark.parametrize("fixture", FIXTURES)
def test_every_format_goes_on_with_its_open_episode(fixture):
    monitor = DistributionMonitor.from_bytes(fixture.read_bytes())
    assert (monitor.n_seen, monitor.episode.since) == (320, 300)
    during, after = feed(monitor, 30, SLOW), feed(monitor, 30)
    assert (alerts(during + after), outcomes(during), outcomes(after)) == ([], [], ["recovered"])
    assert alerts(feed(monitor, 3, SLOW))


def test_options_can_change_on_restoring():
    monitor = DistributionMonitor()
    feed(monitor, 300)
    deaf = DistributionMonitor.from_bytes(monitor.to_bytes(), min_change="10%")
    assert alerts(feed(monitor, 5, SLOW)) and not alerts(feed(deaf, 5, SLOW))


def test_other_snapshots_are_refused():
    for data, cause in [
        (Monitor().to_bytes(), "not a DistributionMonitor's"),
        (DistributionMonitor().to_bytes()[:-9], "truncated"),
        (snapshot.pack({"distribution": 3}, []), "upgrade streamapt"),
        (snapshot.pack({"distribution": 1}, []), "corrupt"),
    ]:
        with pytest.raises(SnapshotError, match=cause):
            DistributionMonitor.from_bytes(data)


@pytest.mark.parametrize(
    ("method", "arguments", "cause"),
    [
        ("update_counts", (BOUNDS, ONES[1:]), "29 bounds, but 28 counts"),
        ("update_counts", (BOUNDS, np.r_[ONES[1:], -1]), r"counts\[28\] is -1"),
        ("update_counts", (BOUNDS, ONES * np.nan), r"counts\[0\] is nan"),
        ("update_counts", (BOUNDS, ONES * 1e300), r"counts\[0\] is 1e\+300"),
        ("update_counts", ([7, 9], [1, np.inf]), r"counts\[1\] is inf"),
        ("update_counts", ([7, 9], [1, None]), "counts must be a flat list of numbers"),
        ("update_counts", ([7, 9], [[1], [1, 2]]), "counts must be a flat list of numbers"),
        ("update_counts", (["7", "+Inf"], [1, 1]), "bounds must be a flat list of numbers"),
        ("update_counts", ([7, 7], [1, 1]), "bounds must rise"),
        ("update_counts", ([np.nan, 7], [1, 1]), r"bounds\[0\] is nan"),
        ("update_counts", ([np.inf], [1]), "at least one that is finite"),
        ("update_counts", ([], []), "at least one that is finite"),
        ("update_counts", (range(2000), range(2000)), "1024 is the most"),
        ("update_counts", (BOUNDS, ONES, "noon"), "time must be"),
        ("update", (np.ones((2, 2)),), "values must be a flat list"),
        ("update", ([[1.0], [1.0, 2.0]],), "values must be a flat list"),
        ("update", (np.array([[1.0], [1.0, 2.0]], object),), r"or durations, not \[1.0\]"),
        ("update", (np.array([1, 2], "M8[s]"),), "or durations, not datetime64"),
        ("update", ([1.0, date(2026, 1, 5)],), "or durations, not datetime.date"),
        ("update", ([1j],), "or durations, not complex"),
        ("update", ({"latency": 1.0},), "values must be a flat list"),
    ],
)
def test_bad_input_is_named_and_changes_nothing(method, arguments, cause):
    monitor = DistributionMonitor()
    feed(monitor, 20)
    before = monitor.to_bytes()
    with pytest.raises((ValueError, TypeError), match=cause):
        getattr(monitor, method)(*arguments)
    assert monitor.to_bytes() == before


@pytest.mark.parametrize("option", [{"counters": "x"}, {"categorical": "x"}, {"min_change": 5}])
def test_options_that_do_not_apply_are_refused(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        DistributionMonitor(**option)


def test_a_monitor_of_values_says_whose_snapshot_it_was_given():
    with pytest.raises(SnapshotError, match="DistributionMonitor's snapshot"):
        Monitor.from_bytes(DistributionMonitor().to_bytes())
