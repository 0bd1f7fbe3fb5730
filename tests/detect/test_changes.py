"""Change and shape alerts: when they come, and whether they say what happened."""

import re

import numpy as np
import pytest

from benchmarks import streams
from benchmarks.false_alarms import holds_the_mode
from streamapt import Monitor
from tests.detect.watching import alerts_of, near, noise

RUNS = 60


def first_changes(name):
    runs = (alerts_of(streams.changed(name, seed), kind="change") for seed in range(RUNS))
    return [alerts[0] if alerts else None for alerts in runs if not near(alerts, 0, 1000)]


@pytest.mark.parametrize(
    "name, most", list(zip(streams.CHANGED, [25, 80, 45, 55, 120, 220], strict=True))
)
def test_median_delay(name, most):
    assert np.median([a.index - 999 if a else 1000 for a in first_changes(name)]) <= most


@pytest.mark.parametrize("name, direction", [("mean +1", "up"), ("spread × 2", "both")])
def test_it_says_when_and_which_way(name, direction):
    alerts = first_changes(name)
    assert np.median([abs(alert.since - 1000) for alert in alerts]) <= 10
    assert np.mean([alert.direction == direction for alert in alerts]) > 0.5


def test_it_says_where_a_narrow_mode_is():
    alerts = first_changes("narrow 10% mode")
    assert np.mean([bool(alert) and holds_the_mode(alert) for alert in alerts]) >= 0.9


def test_a_narrow_mode_raises_one_shape_alert_on_its_range():
    found = []
    for seed in range(30):
        start = 2000 + 17 * seed
        alerts = alerts_of(streams.changed("narrow 10% mode", seed, start, 2000), kind="shape")
        assert len(alerts) <= 1
        found += [(alert, start) for alert in near(alerts, start, start + 1000)]
    assert sum(holds_the_mode(alert) for alert, _ in found) >= 27
    assert all(a.ranges[0].state_after < a.ranges[0].state_before for a, _ in found)
    assert np.median([abs(alert.since - start) for alert, start in found]) < 40


def test_the_shares_and_the_sentence_are_true():
    values, times = 100 * streams.changed("mean +1", 0) + 500, streams.times(2000)
    [alert] = alerts_of(values, times, "change")
    span = alert.ranges[0]
    inside = (span.low <= values) & (values <= span.high)
    assert span.share_before == pytest.approx(inside[: alert.since].mean())
    assert span.share_after == pytest.approx(inside[alert.since : alert.index + 1].mean())
    assert span.state_after < span.state_before
    assert alert.since_time == times[alert.since]
    before, after = (
        np.quantile(values[: alert.since], 0.5, method="nearest"),
        np.quantile(values[alert.since : alert.index + 1], 0.5, method="nearest"),
    )
    assert alert.message.startswith(
        f"value rose from about {before:.0f} to {after:.0f} since 2023-11-18 "
    )


def test_a_change_of_spread_gives_the_steps_and_one_of_shape_the_shares():
    values = streams.changed("spread × 2", 0)
    [alert] = alerts_of(values, kind="change")
    said = re.fullmatch(
        r"value has been noisier since point \d+: it moves by about (.+) a reading, not (.+)",
        alert.message,
    )
    assert [float(x) for x in said.groups()] == pytest.approx([2.26, 1.13], rel=0.35)
    [alert] = alerts_of(streams.changed("narrow 10% mode", 0), kind="change")
    span = alert.ranges[0]
    assert f"to {span.share_after:.0%}" in alert.message


def test_a_change_against_a_daily_cycle_gives_the_level_that_was_usual():
    values, times = streams.stationary("daily cycle", 3000, 0)
    values[2500:] += 6
    [alert] = alerts_of(values, times, "change", after=2000)
    said = re.fullmatch(
        r"value rose to about (.+) since .*, from the (.+) that was usual for the time of day",
        alert.message,
    )
    new, old = map(float, said.groups())
    assert new == pytest.approx(np.median(values[alert.since : alert.index + 1]), abs=1)
    assert new - old == pytest.approx(6, abs=1)


def test_a_leak_is_reported_again_only_when_much_worse():
    values = noise(9000) + np.maximum(np.arange(9000) - 3000, 0) / 40
    alerts = alerts_of(values, 60.0 * np.arange(9000), "change", after=3000)
    assert 1 <= len(alerts) <= 5 and alerts[0].index < 3200
    assert {alert.direction for alert in alerts} == {"up"}


@pytest.mark.parametrize("name", ["normal", "Cauchy", "Poisson", "AR(1) at 0.9", "daily cycle"])
def test_one_change_is_one_alert(name):
    counts, errors = [], []
    for seed in range(40):
        values, times = streams.stationary(name, 4000, seed)
        values[2500:] += 12
        alerts = [a for a in alerts_of(values, times, after=2500) if a.kind != "point"]
        errors.append(abs(alerts[0].since - 2500))
        counts.append(len(alerts))
    assert np.quantile(errors, 0.9) <= 10
    assert np.mean(counts) <= 1.3


def test_successive_changes_are_each_found():
    values = noise(6000) + np.repeat([0, 2, 0, -2, 0, 2], 1000)
    starts = [alert.since for alert in alerts_of(values, kind="change")]
    assert starts == pytest.approx([1000, 2000, 3000, 4000, 5000], abs=10)


def test_a_lone_outlier_is_not_a_change():
    for seed in range(10):
        values = noise(1200, seed)
        values[1000] = 1e6
        assert [alert.kind for alert in near(alerts_of(values), 1000, 1020)] == ["point"]


def test_an_outage_and_its_end_are_one_change():
    values = noise(2000)
    values[1000:1020] -= 50
    assert [alert.since for alert in alerts_of(values, kind="change")] == [1000]


def test_a_flag_that_becomes_common():
    flags = np.random.default_rng(0).random(1500) < np.repeat([0.05, 0.05, 0.4], 500)
    [alert] = alerts_of(flags, kind="change")
    assert (alert.ranges[0].low, alert.ranges[0].high, alert.direction) == (1, 1, "up")
    assert alert.index < 1100


def test_it_names_the_features_that_changed():
    values = noise((1500, 6))
    values[1000:, 4] += 2
    [alert] = alerts_of(values, kind="change", names=list("abcdef"))
    assert alert.features == ("e",)
    assert {span.feature for span in alert.ranges} == {"e"}


def test_since_counts_skipped_observations():
    values = np.full(3000, np.nan)
    values[::2] = noise(1500) + 20 * (np.arange(1500) >= 1000)
    assert [alert.since for alert in alerts_of(values, kind="change")] == [2000]


def test_run_length_sets_the_number_of_false_alarms():
    values = noise(60_000)
    often, seldom = (len(alerts_of(values, kind="change", run_length=n)) for n in (500, 10**7))
    assert seldom == 0
    assert 10 < often <= len(values) / 500


def test_evidence_climbs_to_one():
    monitor, evidence = Monitor(), []
    for x in streams.changed("mean +1", 0):
        alerts = monitor.update(x).alerts
        evidence.append(monitor.change_evidence)
        if any(alert.kind == "change" for alert in alerts):
            break
    assert 0 <= min(evidence) <= np.median(evidence) < 0.5
    assert max(evidence[:-1]) < 1 <= evidence[-1]
