"""What users ask for: directions, least changes, counters, zones, severities and episodes."""

import math
import pickle

import numpy as np
import pytest

from streamapt import Alert, Monitor
from tests.detect.watching import alerts_of, indices, near, noise

MINUTES = 1.7e9 + 60.0 * np.arange(3000)


def test_direction_by_feature():
    values = noise((2000, 3))
    for k, (column, size) in enumerate([(0, -20), (0, 20), (1, 20), (1, -20), (2, -20)]):
        values[1000 + 150 * k, column] = size
    direction = {"errors": "up", "*": "down"}
    alerts = alerts_of(values, kind="point", names=["errors", "a", "b"], direction=direction)
    said = [(alert.index, alert.features, alert.direction) for alert in alerts]
    assert said == [(1150, ("errors",), "up"), (1450, ("a",), "down"), (1600, ("b",), "down")]


@pytest.mark.parametrize("least", [30, "30%", {"value": 30}, {"*": " 30 %", "other": 0}])
def test_smaller_departures_raise_no_alert_of_any_kind(least):
    values = 100 + noise(6000)
    values[1000] += 20
    values[1500:] += 10
    values[2500:3000] += 4 * noise(500, 1)
    values[4000::8] = 110.5
    assert {alert.kind for alert in alerts_of(values)} >= {"point", "change"}
    values[5500:] += 50
    alerts = alerts_of(values, min_change=least)
    assert [(alert.kind, alert.since or alert.index) for alert in alerts] == [
        ("point", 5500),
        ("change", 5500),
    ]


def test_a_counter_is_watched_as_its_rate_through_restarts_and_gaps():
    growth = np.random.default_rng(0).poisson(600, 3000).astype(float)
    growth[2500:2505] = 0
    totals = np.cumsum(growth)
    totals[1500:] -= totals[1500] - 17
    kept = np.r_[0:2000, 2030:3000]
    [alert] = alerts_of(totals[kept], MINUTES[kept], "point", counters=["value"])
    assert (alert.time, alert.value, alert.direction) == (MINUTES[2500], 0, "down")
    assert alert.expected == pytest.approx((9, 11), abs=0.3)
    assert alert.message.startswith("the rate of value is 0, below ")


def test_a_late_reading_of_a_counter_is_no_restart():
    totals = np.cumsum(np.random.default_rng(0).poisson(600, 3000))
    order = np.arange(3000)
    order[[2000, 2001, 2002]] = 2001, 2002, 2000
    assert not alerts_of(totals[order], MINUTES[order], "point", counters="value")


def test_counters_may_be_declared_later_and_are_remembered():
    totals, monitor = np.cumsum(50 + noise(3000)), Monitor()
    monitor.update_many(totals[:1000], MINUTES[:1000])
    monitor.declare_counters(["value"])
    monitor.update_many(totals[1000:2000], MINUTES[1000:2000])
    restored = Monitor.from_bytes(monitor.to_bytes(), **Monitor().options)
    restored.declare_counters(["value"])
    low, high = restored.update(totals[2000], MINUTES[2000]).expected
    assert 0.7 < low < 50 / 60 < high < 1


def test_a_new_zone_leaves_the_learned_day_in_place():
    times = 1.7e9 + 600.0 * np.arange(1500)
    values = noise(1500) + 30 * (times % 86_400 < 30_000)
    monitor = Monitor()
    monitor.update_many(values[:1000], times[:1000])
    moved = Monitor.from_bytes(monitor.to_bytes(), timezone="Asia/Kolkata")
    wanted, got = (m.update_many(values[1000:], times[1000:]) for m in (monitor, moved))
    assert np.array_equal(got.expected, wanted.expected)


def test_messages_tell_the_local_time():
    values = noise(3000) + 10 * (np.arange(3000) >= 2000)
    [alert] = alerts_of(values, MINUTES, "change", after=2000, timezone="Europe/Rome")
    assert alert.message.endswith("since 2023-11-16 08:33:20 CET")


def test_severity_is_comparable_across_streams():
    severities = []
    for scale, spike in (1, 20), (1e6, 20), (1, 200):
        values = noise(2001)
        values[-1] = spike
        severities.append(alerts_of(values * scale, after=2000)[0].severity)
    assert severities[0] == pytest.approx(severities[1])
    assert 3 < severities[0] < 20 / 2.58 and 8 < severities[2] / severities[0] < 12


def test_an_episode_says_since_when_and_its_peak_until_it_ends():
    values, monitor = noise((3000, 2)), Monitor()
    values[2000:2008, 0] -= 15
    values[2006, 1] += 40
    monitor.update_many(values[:2000], MINUTES[:2000], "ab")
    assert monitor.episode is None
    alerts = monitor.update_many(values[2000:2010], MINUTES[2000:2010], "ab").alerts
    points = [alert for alert in alerts if alert.kind == "point"]
    assert [(a.index, a.features[0]) for a in points] == [(2000, "a"), (2006, "b")]
    episode = Monitor.from_bytes(monitor.to_bytes()).episode
    assert (episode.since, episode.since_time) == (2000, MINUTES[2000])
    assert (episode.peak, episode.features) == (points[1].severity, ("b", "a"))
    monitor.update_many(values[2010:2040], MINUTES[2010:2040], "ab")
    assert monitor.episode is None


def test_a_long_incident_in_one_feature_does_not_deafen_the_rest():
    values = noise((700, 2))
    values[300:, 0] += 40
    values[600, 1] = 15
    assert [alert.features for alert in alerts_of(values, kind="point")] == [("0",), ("1",)]


def test_one_wild_feature_among_a_hundred_and_many_a_little_off():
    values = noise((3200, 100))
    values[2900, 42] = -14
    values[3100, :60] += 3.5
    wild, many = alerts_of(values, kind="point")
    assert (wild.index, wild.features, wild.direction) == (2900, ("42",), "down")
    assert (many.index, many.direction) == (3100, "up")
    assert len(many.features) > 1
    assert all(int(name) < 60 for name in many.features)


@pytest.mark.parametrize("shift", [8, 1e4])
def test_the_expected_range_follows_an_accepted_change_and_keeps_its_width(shift):
    values = noise(3000) + shift * (np.arange(3000) >= 2000)
    low, high = Monitor(accept_after=2400).update_many(values, MINUTES).expected[2050:].T
    assert np.mean((low <= values[2050:]) & (values[2050:] <= high)) > 0.97
    assert 4 < np.min(high - low) <= np.max(high - low) < 8


def test_no_message_contradicts_its_numbers():
    rng = np.random.default_rng(0)
    values = np.repeat(rng.poisson(2, 3000), rng.integers(1, 9, 3000))[:9000] * 1.0
    values[rng.integers(100, 9000, 60)] += rng.integers(-12, 12, 60)
    alerts = alerts_of(values, 60.0 * np.arange(9000), "point", alpha=0.05)
    assert len(alerts) > 10
    for alert in alerts:
        low, high = alert.expected
        assert ("above" in alert.message) <= (alert.value > high)
        assert ("below" in alert.message) <= (alert.value < low)
        assert "between" in alert.message or not low <= alert.value <= high


def test_a_graver_value_alerts_even_as_an_episode_sets_in():
    values = noise(1100)
    values[1000:1003] = 12, 30, 3000
    assert indices(near(alerts_of(values, kind="point"), 1000, 1100)) == [1000, 1002]


def test_an_alert_pickled_without_a_severity_opens():
    [alert] = alerts_of(np.append(noise(200), 50), after=200)
    old = Alert.__new__(Alert)
    old.__setstate__(alert.__getstate__()[:-1])
    assert (old.message, old.severity) == (alert.message, 1)
    assert pickle.loads(pickle.dumps(alert)) == alert


@pytest.mark.parametrize(
    "options, cause",
    [
        ({"timezone": "Mars/Olympus"}, "timezone"),
        ({"timezone": "../etc"}, "timezone"),
        ({"min_change": -1}, "min_change"),
        ({"min_change": "lots"}, "min_change"),
        ({"min_change": {"a": math.nan}}, "min_change"),
        ({"direction": {"a": "left"}}, "direction"),
        ({"counters": ["a"], "categorical": ["a"]}, "both categorical"),
    ],
)
def test_a_bad_wish_is_named(options, cause):
    with pytest.raises(ValueError, match=cause):
        Monitor(**options)
