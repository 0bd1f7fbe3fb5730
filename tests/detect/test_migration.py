"""Snapshots of older formats go on with no new warm-up and no burst of alerts."""

import numpy as np
import pytest

from streamapt import Monitor, SnapshotError
from streamapt.detect.store import snapshot
from tests.detect import stored


@pytest.fixture(params=[1, 2, 3])
def version(request):
    return request.param


def resumed(name, version):
    values, times, learned = stored.SCENES[name]()
    monitor = Monitor.from_bytes((stored.FIXTURES / f"{name}_{version}.snapshot").read_bytes())
    assert monitor.n_seen == learned
    return monitor, values[learned:], times[learned:]


@pytest.mark.parametrize("name", ["daily", "weekly", "nightly_job"])
def test_seasons_and_habits_are_known_at_once(name, version):
    monitor, values, times = resumed(name, version)
    values[-1] += 25
    batch = monitor.update_many(values, times)
    low, high = batch.expected.T
    assert (batch.score > 0).all()
    assert np.mean((low <= values) & (values <= high)) > 0.95
    assert np.median(high - low) < 10
    assert [a.time for a in batch.alerts if a.kind == "point"] == [times[-1]]
    assert len(batch.alerts) - 1 <= np.ptp(times) / 86_400


def test_what_was_reported_is_not_reported_again(version):
    monitor, values, times = resumed("outage", version)
    assert monitor.episode.since == monitor.n_seen - stored.INTO_OUTAGE
    assert monitor.update_many(values[:300], times[:300]).alerts == []
    assert monitor.episode is not None
    recovery = monitor.update_many(values[300:] + 40, times[300:])
    assert recovery.alerts == []
    assert [(e.since, e.outcome) for e in recovery.ended] == [(3000, "recovered")]


def test_an_outage_that_was_taken_for_the_new_level_pages_neither_again_nor_at_its_end():
    monitor, values, times = resumed("long_outage", 2)
    assert monitor.episode is None
    assert not [a for a in monitor.update_many(values, times).alerts if a.kind == "point"]
    low, high = monitor.update(values[-1], times[-1] + 60).expected
    assert low < values[-1] < high < low + 10


def test_what_the_profiles_learned_of_a_day_long_outage_pages_nobody():
    monitor, values, times = resumed("day_long_outage", 2)
    assert monitor.episode.since == 1400
    assert not [a for a in monitor.update_many(values, times).alerts if a.kind == "point"]


def test_an_outage_of_hours_stays_open_until_it_ends():
    monitor, values, times = resumed("long_outage", 3)
    batch = monitor.update_many(values, times)
    assert not [a for a in batch.alerts if a.kind == "point"]
    assert [(e.since, e.last, e.outcome) for e in batch.ended] == [(4500, 5000, "recovered")]


@pytest.mark.parametrize("name", ["new_level", "sliding_job"])
def test_an_accepted_level_its_way_back_and_a_sliding_job_stay_no_news(name):
    monitor, values, times = resumed(name, 3)
    values[300] += 90
    assert [a.time for a in monitor.update_many(values, times).alerts if a.kind == "point"] == [
        times[300]
    ]


@pytest.mark.parametrize("version", [2, 3])
def test_a_slow_fault_is_caught_at_once(version):
    monitor, values, times = resumed("busy_week", version)
    fade = np.clip(1 - np.arange(400) / 480, 0, 1)
    alerts = monitor.update_many(values[:400] * fade, times[:400]).alerts
    assert [a.direction for a in alerts if a.kind == "point"] == ["down"]
    assert monitor.episode is not None


def test_the_first_weekend_is_no_news():
    monitor, values, times = resumed("busy_week", 2)
    assert not [a for a in monitor.update_many(values, times).alerts if a.kind == "point"]


def test_a_migrated_monitor_is_stored_exactly(version):
    monitor, values, times = resumed("daily", version)
    twin = Monitor.from_bytes(monitor.to_bytes())
    assert np.array_equal(*(m.update_many(values, times).score for m in (monitor, twin)))


@pytest.mark.parametrize("seed", range(20))
def test_damage_under_a_right_checksum_is_refused_or_harmless(seed, version):
    data = (stored.FIXTURES / f"monitor_{version}.snapshot").read_bytes()
    _, header, content = snapshot.unpack(data)
    rng, words = np.random.default_rng(seed), np.frombuffer(content, np.int64).copy()
    words[rng.integers(len(words), size=30)] = rng.integers(-(2**63), 2**63, 30)
    monitor = Monitor(**header["options"])
    try:
        monitor._load(version, header, words.view(np.uint8).data)
    except (SnapshotError, ValueError):
        return
    assert np.isfinite(monitor.update({"latency": 100.0}, 3600.0 * stored.LEARNED).score)
