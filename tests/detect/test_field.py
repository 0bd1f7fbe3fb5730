"""Kinds of stream that people complain about: quiet once learned, and not deaf to an incident."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from scipy.signal import lfilter

from streamapt import Monitor
from tests.detect.watching import DAY, HOUR, MINUTE, START, WEEK, clock, during, sunlight

SEEDS = range(3)


def shift_hours(t):
    return np.clip(2.5 - np.abs(t % DAY / HOUR - 13) / 2.4, 0, 1)


def daily_curve(interval, days):
    def make(rng):
        t, event = clock(days, interval), (days - 0.4) * DAY
        x = (90 + 500 * sunlight(t)) * rng.normal(1, 0.04, len(t))
        return t, x * np.where(during(t, event, 8 * MINUTE), 0.4, 1), 2 * DAY, event

    return make


def night_outage(rng):
    t, event = clock(18, 4 * MINUTE), 16 * DAY + 4 * HOUR
    x = (80 + 1200 * sunlight(t)) * rng.lognormal(0, 0.08, len(t))
    return t, x * ~during(t, event, HOUR), 5 * DAY, event


def empty_nights(rng):
    t, event = clock(12, 2 * MINUTE), 11 * DAY + 13 * HOUR
    return t, rng.poisson(0.1 + 90 * shift_hours(t)) * ~during(t, event, HOUR), 3 * DAY, event


def slow_weekends(rng):
    t, event = clock(34, 10 * MINUTE), 31 * DAY + 13 * HOUR
    open_ = (t % WEEK < 5 * DAY) & ~during(t, event, 2 * HOUR)
    return t, rng.poisson(30 + 600 * shift_hours(t) * np.where(open_, 1, 0.2)), 2 * WEEK, event


def job(period, length, days, interval, learning, late=0, fails=False):
    """With `fails` the event is a run that is missed, and otherwise one at another time."""

    def make(rng):
        t, last = clock(days, interval), (days * DAY // period - 1) * period + 2 * HOUR
        begins = (
            2 * HOUR + rng.uniform(0, late, days * DAY // period + 1)[(t // period).astype(int)]
        )
        busy, event = (t - begins) % period < length, last if fails else last + period // 3
        busy = busy & (t < event) if fails else busy | during(t, event, length)
        return t, rng.normal(np.where(busy, 300, 50), 5), learning, event

    return make


def half_hourly_job(rng):
    t, event = clock(4, 5), 3.7 * DAY
    x = rng.normal(40, 3, len(t)) + 70 * (t % (30 * MINUTE) < 40)
    return t, x + 400 * during(t, event, MINUTE), DAY, event


def garbage_collection(rng):
    t, event = clock(9, 20), 8.5 * DAY
    heap = np.cumsum(rng.gamma(4, 6, len(t))) % 900
    return t, 700 + heap + 5000 * (t >= event), 3 * DAY, event


def creeping_disk(rng):
    t, event = clock(12, 2 * MINUTE), 11 * DAY
    return t, 70 + 0.1 * np.cumsum(rng.random(len(t)) < 0.01) + 15 * (t >= event), 3 * DAY, event


def held_values(rng):
    t, event = clock(9, MINUTE), 8.5 * DAY
    x = np.repeat(rng.normal(20, 1.5, len(t)).round(), rng.integers(1, 20, len(t)))[: len(t)]
    return t, x + 40 * (t == event), 2 * DAY, event


def growth(rng):
    t, event = clock(45, 10 * MINUTE), 44 * DAY + 16 * HOUR
    x = (300 + 600 * sunlight(t)) * 1.015 ** (t / DAY) * rng.normal(1, 0.03, len(t))
    return t, x * np.where(during(t, event, HOUR), 0.55, 1), WEEK, event


def late_rows(rng):
    t, x, learning, event = daily_curve(MINUTE, 9)(rng)
    order = np.argsort(t + rng.uniform(0, 100, len(t)) + 3 * HOUR * (rng.random(len(t)) < 0.005))
    return t[order], x[order], learning, event


def constants(rng):
    t, event = clock(4, MINUTE), 3.5 * DAY
    x = np.column_stack([rng.normal(size=len(t)), np.zeros(len(t)), np.full(len(t), 7.0)])
    x[t == DAY // 2, 2], x[t == event, 2] = 8, 70
    return t, x, DAY, event


def leak(rng):
    t, event = clock(10, MINUTE), 8 * DAY
    x = 900 + lfilter([2], [1, -0.9], rng.normal(size=len(t)))
    return t, x + 3 * np.maximum(t - event, 0) / HOUR, DAY, event


def stuck_sensor(rng):
    t, event = clock(20, 10 * MINUTE), 19 * DAY
    x = (15 + 6 * sunlight(t) + lfilter([0.3], [1, -0.99], rng.normal(size=len(t)))).round(1)
    return t, np.where(t < event, x, x[t < event][-1]), 5 * DAY, event


# Each kind's maker, and the time within which its event must be reported.
KINDS = {
    "daily curve, every 2 minutes": (daily_curve(2 * MINUTE, 12), 4 * MINUTE),
    "daily curve, every 15 seconds": (daily_curve(15, 7), MINUTE),
    "daily curve, every 3 seconds": (daily_curve(3, 4), MINUTE),
    "outage at night": (night_outage, 12 * MINUTE),
    "empty nights": (empty_nights, 6 * MINUTE),
    "slow weekends": (slow_weekends, 20 * MINUTE),
    "nightly job": (job(DAY, 20 * MINUTE, 14, MINUTE, 5 * DAY), 3 * MINUTE),
    "unpunctual job": (job(DAY, 10 * MINUTE, 14, MINUTE, 6 * DAY, late=1500), 3 * MINUTE),
    "missed job": (job(DAY, 20 * MINUTE, 14, MINUTE, 5 * DAY, fails=True), 30 * MINUTE),
    "weekly job": (job(WEEK, 90 * MINUTE, 49, 10 * MINUTE, 3 * WEEK), 20 * MINUTE),
    "half-hourly job": (half_hourly_job, MINUTE),
    "garbage collection": (garbage_collection, MINUTE),
    "creeping disk": (creeping_disk, 2 * MINUTE),
    "held values": (held_values, 0),
    "growth": (growth, 20 * MINUTE),
    "late rows": (late_rows, 4 * MINUTE),
    "constants beside noise": (constants, 0),
    "leak": (leak, 18 * HOUR),
    "stuck sensor": (stuck_sensor, 6 * HOUR),
}


@pytest.mark.parametrize("kind", KINDS)
def test_it_is_quiet_until_the_event_and_reports_that_in_time(kind):
    make, deadline = KINDS[kind]
    false, weeks = [], 0.0
    for seed in SEEDS:
        t, values, learning, event = make(np.random.default_rng(seed))
        alerts = Monitor().update_many(values, START + t).alerts
        reports = [alert.time - START - event for alert in alerts if alert.time >= START + event]
        assert 1 <= len(reports) <= 5 and min(reports) <= deadline
        false += [alert.kind for alert in alerts if learning <= alert.time - START < event]
        weeks += (event - learning) / WEEK
    assert false.count("point") <= max(weeks, 1)
    assert len(false) - false.count("point") <= 1.5 * weeks + 1


def test_the_first_two_days_of_a_daily_curve_are_no_change():
    t, changes = clock(2, 5 * MINUTE), 0
    for seed in range(40):
        wandering = lfilter([0.04], [1, -0.7], np.random.default_rng(seed).normal(size=len(t)))
        alerts = (
            Monitor().update_many((20 + 25 * sunlight(t)) * np.exp(wandering), START + t).alerts
        )
        changes += sum(alert.kind == "change" for alert in alerts)
    assert changes <= 6  # in 11 weeks


@pytest.mark.parametrize("seed", SEEDS)
def test_a_leak_is_one_event_whose_severity_grows(seed):
    t, values, _, event = leak(np.random.default_rng(seed))
    alerts = Monitor().update_many(values, START + t).alerts
    first, *later = (a for a in alerts if a.kind == "change" and a.time >= START + event)
    assert {alert.since for alert in later} == {first.since}
    assert later[-1].severity > 2 * first.severity


def test_days_follow_the_zone_when_its_clocks_go_back():
    zone = "America/New_York"
    change = datetime(2025, 11, 2, 2, tzinfo=ZoneInfo(zone)).timestamp()
    times = change - 16 * DAY + clock(20, 10 * MINUTE)
    hours = np.array([datetime.fromtimestamp(time, ZoneInfo(zone)).hour for time in times])
    values = np.random.default_rng(0).normal(np.where((hours >= 7) & (hours < 19), 900, 200), 12)

    def pages(**options):
        alerts = Monitor(**options).update_many(values, times).alerts
        return [a for a in alerts if a.kind == "point" and a.time > change - WEEK]

    assert pages() and not pages(timezone=zone)
