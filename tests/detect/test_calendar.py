"""Holidays and windows of maintenance."""

from datetime import UTC, date, datetime, timedelta

import holidays
import numpy as np
import pytest

from streamapt import Monitor
from tests.detect.watching import DAY, HOUR, MINUTE, START, WEEK, clock, during, noise, sunlight

FIRST = datetime.fromtimestamp(START, UTC).date()
WEEK_OFF = [FIRST + timedelta(days=21 + day) for day in range(5)]


def office(t, off=()):
    """Busy on workdays, with a job at 03:00 that is a few minutes early or late."""
    is_free = (t % WEEK >= 5 * DAY) | np.isin(t // DAY, [(day - FIRST).days for day in off])
    job = during(t % DAY, 3 * HOUR + 4 * MINUTE * (t // DAY % 5), 8 * MINUTE)
    usual = 100 + np.where(is_free, 150, 900) * sunlight(t) + 400 * job
    return usual * (1 + 0.04 * noise(len(t)))


def alerted(t, values, after=15 * DAY, **options):
    alerts = Monitor(**options).update_many(values, START + t).alerts
    return [(a.kind, a.time - START) for a in alerts if a.time >= START + after]


def pages(*arguments, **options):
    return [time for kind, time in alerted(*arguments, **options) if kind == "point"]


def test_a_week_of_holidays_and_the_mondays_after_it_are_quiet():
    t = clock(37, 4 * MINUTE)
    assert pages(t, office(t, WEEK_OFF))
    assert not pages(t, office(t, WEEK_OFF), holidays=WEEK_OFF)
    assert not [
        at
        for _, at in alerted(t, office(t, WEEK_OFF), 21 * DAY, holidays=WEEK_OFF)
        if at < 28 * DAY
    ]


def test_an_open_episode_outlasts_a_window_of_days():
    t = clock(7.55, 4 * MINUTE)
    monitor = Monitor(maintenance=[(START + 5.1 * DAY, START + 7.5 * DAY)])
    batch = monitor.update_many((100 + noise(len(t))) * (t < 5 * DAY), START + t)
    assert not batch.ended and monitor.episode.since_time == START + 5 * DAY


def test_a_holiday_on_which_people_work_is_quiet_too():
    t = clock(30, 4 * MINUTE)
    assert not pages(t, office(t), holidays=WEEK_OFF)


@pytest.mark.parametrize("day, factor", [(23, 0), (25, 0.03), (28, 0), (28, 0.25)])
def test_an_outage_on_a_holiday_or_after_it_is_followed(day, factor):
    t, start = clock(30, 4 * MINUTE), day * DAY + 13 * HOUR
    values = office(t, WEEK_OFF) * np.where(during(t, start, 3 * HOUR), factor, 1)
    batch = Monitor(holidays=WEEK_OFF).update_many(values, START + t)
    [page] = [a for a in batch.alerts if a.kind == "point" and a.time > START + 15 * DAY]
    assert (page.time, page.direction) == (START + start, "down")
    assert 3 * HOUR < batch.ended[-1].until_time - page.time < 4 * HOUR


@pytest.mark.parametrize("given", ["it", ["IT"], holidays.IT(), [date(2025, 6, 2)], "2025-06-02"])
def test_a_country_stands_for_its_dates(given):
    t = clock(30, 10 * MINUTE)
    values = office(t, [date(2025, 6, 2)])
    assert pages(t, values, holidays="DE", after=27 * DAY)
    assert not pages(t, values, holidays=given, after=27 * DAY)


def test_a_holiday_is_a_day_of_the_zone():
    t = clock(26, 10 * MINUTE)
    values, options = office(t + 9 * HOUR, WEEK_OFF[2:3]), {"holidays": WEEK_OFF[2:3]}
    monitor = Monitor(timezone="Asia/Tokyo", **options)
    width = np.ptp(monitor.update_many(values, START + t).expected, axis=1)
    last_hour = during(t + 9 * HOUR, 23 * DAY + 22 * HOUR, HOUR)
    assert (width[last_hour] > 1.5 * width[np.roll(last_hour, 144)]).all()


@pytest.mark.parametrize("hours_more", [0, 2])
def test_nothing_alerts_in_a_window_and_what_outlasts_it_pages_then(hours_more):
    t, start = clock(18, 2 * MINUTE), 16 * DAY + 9 * HOUR
    values = office(t) * ~during(t, start, (5 + hours_more) * HOUR)
    window = datetime.fromtimestamp(START + start, UTC), START + start + 5 * HOUR
    found = alerted(t, values, 16 * DAY, maintenance=[window])
    assert found[:1] == [("point", start + 5 * HOUR)] * bool(hours_more)


def test_a_window_teaches_nothing_and_is_the_same_row_by_row():
    t = clock(3, 5 * MINUTE)
    inside, window = during(t, 2 * DAY, 4 * HOUR), (START + 2 * DAY, START + 2 * DAY + 4 * HOUR)
    wanted = Monitor().update_many(np.where(inside, np.nan, office(t)), START + t)
    values, monitor = office(t) + 1e6 * inside, Monitor(maintenance=[window])
    assert np.array_equal(
        Monitor(maintenance=[window]).update_many(values, START + t).score, wanted.score
    )
    scores = [monitor.update(*row).score for row in zip(values, START + t, strict=True)]
    assert scores == wanted.score.tolist() and monitor.n_skipped == 0


def test_a_counter_that_stalls_in_a_window_is_no_news_after_it():
    t, start = clock(3, 2 * MINUTE), 2 * DAY
    totals = np.cumsum((100 + noise(len(t))) * ~during(t, start, 3 * HOUR))
    window = START + start, START + start + 3 * HOUR
    assert not pages(t, totals, after=DAY, counters="value", maintenance=[window])


def test_an_episode_is_neither_resolved_nor_accepted_in_a_window():
    t = clock(19, 4 * MINUTE)
    values = office(t) * (t < 16 * DAY)
    monitor = Monitor(maintenance=[(START + 16.5 * DAY, START + 20 * DAY)])
    assert not [
        e for e in monitor.update_many(values, START + t).ended if e.until_time > START + 16 * DAY
    ]
    assert monitor.episode.since_time == START + 16 * DAY


def test_the_calendar_is_kept_in_snapshots_and_may_change_on_restore():
    monitor = Monitor(holidays=["us-ca", date(2026, 1, 2)], maintenance=[(5, 9), (1, 3), (2, 5)])
    wanted = {"holidays": ("2026-01-02", "US-CA"), "maintenance": ((1, 9),)}
    assert wanted.items() <= Monitor.from_bytes(monitor.to_bytes()).options.items()
    assert Monitor.from_bytes(monitor.to_bytes(), maintenance=()).options["maintenance"] == ()


@pytest.mark.parametrize(
    "options",
    [
        {"holidays": ["Narnia"]},
        {"holidays": ["US-ZZ"]},
        {"holidays": ["2026-02-30"]},
        {"holidays": 5},
        {"maintenance": [(9, 5)]},
        {"maintenance": [("noon", "night")]},
        {"maintenance": (1, 2)},
    ],
)
def test_a_bad_calendar_is_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        Monitor(**options)
