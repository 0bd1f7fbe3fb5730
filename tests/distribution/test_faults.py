"""What pages, what it says, and how it ends."""

import numpy as np
import pytest

from streamapt import DistributionMonitor
from tests.distribution.traffic import (
    BOUNDS,
    DAY,
    MONDAY,
    alerts,
    detour,
    feed,
    outcomes,
    settled,
    shares,
)

SLOW, FAST = detour(0.03, 1.7), detour(0.05, 0.0012)


@pytest.mark.parametrize("rate", [100, 2000, 1e7])
@pytest.mark.parametrize(
    ("share", "median", "direction"), [(0.05, 1.7, "up"), (0.05, 0.0012, "down"), (0.2, 0.11, "up")]
)
def test_a_detour_pages_once_with_its_range(rate, share, median, direction):
    [alert] = alerts(feed(settled(rate=rate), 60, detour(share, median), rate))
    [span] = alert.ranges
    assert (alert.kind, alert.direction) == ("point", direction)
    assert alert.index < 610
    assert span.low < median < span.high <= 2.01 * span.low
    assert span.share_after - span.share_before == pytest.approx(share, rel=0.6)
    assert span.state_after < 0.5 < span.state_before


@pytest.mark.parametrize(
    ("mix", "words", "ends"),
    [
        ([0.01, 0.89, 0.1], "values over 2 went from 0% to 10% of requests", (2, np.inf)),
        ([0.2, 0.8, 0], "values up to 1 went from 1% to 20% of requests", (0, 1)),
    ],
)
def test_the_outer_buckets_are_named_by_their_one_bound(mix, words, ends):
    monitor, bounds = DistributionMonitor(), [1, 2, np.inf]
    for _ in range(300):
        monitor.update_counts(bounds, [20, 1980, 0])
    [alert] = monitor.update_counts(bounds, 2000 * np.array(mix)).alerts
    assert (alert.message, alert.ranges[0].low, alert.ranges[0].high) == (words, *ends)


@pytest.mark.parametrize("age", [300, 2 * DAY])
@pytest.mark.parametrize("rate", [60, 2000])
def test_an_episode_lasts_as_long_as_its_fault_and_teaches_nothing(age, rate):
    monitor = settled(age, rate)
    for _ in range(2):
        during = feed(monitor, 900, SLOW, rate)
        assert (len(alerts(during)), outcomes(during)) == (1, [])
        assert alerts(during)[0].ranges[0].share_before < 0.002
        after = feed(monitor, 2 * DAY, rate=rate)
        assert (alerts(after), outcomes(after[:30]), monitor.episode) == ([], ["recovered"], None)


def test_a_fault_that_fades_but_stays_keeps_its_episode():
    monitor = settled(2 * DAY, 60)
    during = feed(monitor, 20, detour(0.2, 0.17), 60) + feed(monitor, 600, detour(0.05, 0.17), 60)
    assert (len(alerts(during)), outcomes(during)) == (1, [])
    assert outcomes(feed(monitor, 30, rate=60)) == ["recovered"]


@pytest.mark.parametrize("share", [0.03, 0.05])
def test_a_fault_keeps_its_episode_through_a_night_with_too_few_requests_to_page(share):
    monitor, fault = settled(2 * DAY, 200), detour(share, 0.17)
    during = feed(monitor, 60, fault, 600) + feed(monitor, 600, fault, 10)
    assert (len(alerts(during)), outcomes(during)) == (1, [])
    assert outcomes(feed(monitor, 90, rate=10)) == ["recovered"]


@pytest.mark.parametrize("rate", [200, 1e6])
def test_a_fault_that_fades_away_ends(rate):
    monitor, during = settled(DAY, rate), []
    for share in np.linspace(0.2, 0, 30):
        during += feed(monitor, 10, detour(share, 0.17), rate)
    assert outcomes(during[:250]) == []
    assert outcomes(during + feed(monitor, 30, rate=rate)) == ["recovered"]


@pytest.mark.parametrize("factor", [0.3, 0.5, 0.7, 1.4, 2, 3])
def test_a_shift_of_everything_has_its_direction_and_its_size(factor):
    bounds = np.append(2 ** np.arange(-11, 4.75, 0.25), np.inf)
    usual, shifted = (
        0.55 * shares(0.012 * x, 0.35, bounds) + 0.45 * shares(0.09 * x, 0.45, bounds)
        for x in (1, factor)
    )

    def pages(**options):
        monitor = DistributionMonitor(**options)
        feed(monitor, 300, usual, bounds=bounds)
        return [alert.index for alert in alerts(feed(monitor, 100, shifted, bounds=bounds))]

    way, other = ("up", "down") if factor > 1 else ("down", "up")
    assert (pages(direction=way, min_change="15%"), pages(direction=other)) == ([300], [])


@pytest.mark.parametrize("steps", [1, 20])
@pytest.mark.parametrize("fault", [SLOW, shares(0.2)])
def test_the_way_back_from_an_accepted_fault_is_no_page_but_a_relapse_is(fault, steps):
    monitor = settled(accept_after=3600)
    during = feed(monitor, 400, fault)
    assert (len(alerts(during)), outcomes(during)) == (1, ["accepted"])
    for left in np.linspace(1, 0, steps + 1)[1:]:
        assert not alerts(feed(monitor, 10, left * fault + (1 - left) * shares()))
    assert not alerts(feed(monitor, 200))
    assert alerts(feed(monitor, 5, fault))


def test_another_fault_pages_after_one_was_accepted():
    monitor = settled(accept_after=3600)
    feed(monitor, 400, SLOW)
    [alert] = alerts(feed(monitor, 5, 0.95 * SLOW + 0.05 * shares(0.0012, 0.01)))
    assert alert.ranges[0].high < 0.002


def test_a_fault_that_is_accepted_at_once_is_usual_and_another_pages():
    monitor = settled()
    assert monitor.accept() is None and not monitor.is_warming_up
    assert alerts(feed(monitor, 3, SLOW))
    ended = monitor.accept()
    assert (ended.since, ended.until, ended.last, ended.outcome) == (600, 602, 602, "accepted")
    assert monitor.episode is None and not alerts(feed(monitor, 300, SLOW))
    assert alerts(feed(monitor, 5, 0.95 * SLOW + 0.05 * shares(0.0012, 0.01)))


def test_a_fault_that_spreads_pages_again():
    monitor = settled()
    [first] = alerts(feed(monitor, 60, detour(0.01, 1.7)))
    [second] = alerts(feed(monitor, 60, detour(0.5, 1.7)))
    assert second.ranges[0].share_after > 0.4 > first.ranges[0].share_after


def test_traffic_alone_is_no_alert_and_an_empty_interval_is_skipped():
    monitor = settled()
    for rate in 2e6, 3, 2000:
        assert not alerts(feed(monitor, 200, rate=rate))
    skipped = monitor.n_skipped
    assert {result.score for result in feed(monitor, 50, rate=0)} == {0}
    assert monitor.n_skipped == skipped + 50
    assert alerts(feed(monitor, 3, SLOW))[0].index == 1250


def test_a_fault_that_creeps_in_pages():
    monitor = settled(2 * DAY)
    found = [alerts(feed(monitor, 5, detour(share, 1.7))) for share in np.linspace(0, 0.03, 72)]
    assert any(found) and monitor.episode


def test_a_fault_right_after_the_warm_up_pages_though_it_fades_in():
    """Overlapping windows, as `increase()` gives them, at a step with the tightest budget."""
    bounds = np.append(2 ** (np.arange(-60, 20) / 8), np.inf)
    mixes = [detour(share, 1.8, bounds) for share in (0, 0.05)]
    for seed in range(100):
        rng, monitor = np.random.default_rng(seed), DistributionMonitor(min_change="1%")
        steps = [rng.poisson(400 * mixes[k >= 66 + seed % 25]) for k in range(120)]
        windows = (np.sum(steps[max(k - 5, 0) : k + 1], axis=0) for k in range(120))
        found = alerts(monitor.update_counts(bounds, x, MONDAY + k) for k, x in enumerate(windows))
        assert len(found) == 1, seed


@pytest.mark.parametrize(
    "slow_share",
    [
        lambda hour: 0.1 * max(np.cos(2 * np.pi * hour / 24), 0),
        lambda hour: 0.1 * (2 <= hour % 24 < 2.5),
    ],
)
def test_what_is_usual_at_night_is_a_fault_at_noon(slow_share):
    monitor, found = DistributionMonitor(), []
    for minute in range(0, 7 * DAY + DAY // 2, 5):
        found += alerts(feed(monitor, 5, detour(slow_share(minute / 60), 1.7), 200))
    assert not [alert for alert in found if alert.index > 3 * DAY]
    assert alerts(feed(monitor, 10, detour(0.1, 1.7), 200))


@pytest.mark.parametrize("start", [0, 8])
def test_a_weekend_is_usual_after_two_but_its_mix_is_a_fault_on_a_weekday(start):
    monitor, rng, weekend = DistributionMonitor(), np.random.default_rng(0), detour(0.2, 0.3)

    def pages(hours, mix_at):
        found = []
        for hour in np.arange(*hours, 1 / 6):
            counts = rng.poisson(2000 * mix_at(hour))
            found += monitor.update_counts(BOUNDS, counts, MONDAY + 3600 * hour).alerts
        return found

    def by_week(hour):
        return weekend if (hour - start) % 168 >= 120 and hour > start else shares()

    weeks = [(168 * n + 48 * (n > 0), 168 * (n + 1) + 48) for n in range(4)]
    assert [bool(pages(hours, by_week)) for hours in weeks] == [True, True, False, False]
    [alert] = pages((4 * 168 + 48, 4 * 168 + 49), lambda hour: weekend)
    assert alert.ranges[0].share_before < 0.005  # The weekends have not blurred it.


def test_a_fault_pages_again_a_week_later():
    monitor, rng, found = DistributionMonitor(), np.random.default_rng(0), []
    for hour in np.arange(0, 2 * 168, 1 / 6):
        counts = rng.poisson(2000 * (detour(0.2, 0.3) if 100 <= hour % 168 < 109 else shares()))
        found += monitor.update_counts(BOUNDS, counts, MONDAY + 3600 * hour).alerts
    assert [alert.index // 6 for alert in found] == [100, 268]


def test_counts_under_a_half_add_up():
    monitor, bounds = DistributionMonitor(), np.append(np.arange(1, 200), np.inf)
    for k in range(300):
        assert not monitor.update_counts(bounds, 0.04 * (bounds <= 100)).alerts, k
    after = [monitor.update_counts(bounds, 0.04 * (bounds > 100)) for _ in range(12)]
    assert alerts(after)[0].ranges[0].low == 100


@pytest.mark.parametrize(
    "spell",
    [
        lambda ms: ms.astype("m8[ms]"),
        lambda ms: [*ms.astype("m8[ms]").astype("m8[ns]"), np.timedelta64("NaT"), None],
        lambda ms: [*ms.astype("m8[ms]").tolist(), None, "n/a"],
    ],
)
def test_durations_are_read_in_seconds(spell):
    ours, plain = DistributionMonitor(), DistributionMonitor()
    for ms in np.random.default_rng(0).integers(1, 3000, (5, 200)):
        ours.update(spell(ms))
        plain.update(ms / 1000)
    assert (ours.to_bytes(), ours.n_skipped) == (plain.to_bytes(), 1)


def test_a_split_that_wanders_gets_leeway_and_a_steady_one_none():
    monitor, rng = DistributionMonitor(), np.random.default_rng(0)

    def pages(first, second):
        mix = np.array([first, 1 - first, second, 1 - second]) / 2
        return bool(monitor.update_counts([1, 2, 3, np.inf], rng.poisson(1e5 * mix)).alerts)

    assert not any(pages(rng.normal(0.5, 0.05), 0.5) for _ in range(2000))
    assert not pages(0.58, 0.5)
    assert pages(0.5, 0.58)


@pytest.mark.parametrize(
    ("options", "fault", "delay"),
    [
        ({"direction": "up"}, SLOW, 0),
        ({"direction": "up"}, FAST, None),
        ({"direction": "down"}, FAST, 0),
        ({"direction": "down"}, SLOW, None),
        ({"min_change": "5%"}, SLOW, None),
        ({"min_change": "2%"}, SLOW, 0),
        ({"min_duration": 300}, SLOW, 5),
    ],
)
def test_options(options, fault, delay):
    monitor = settled(**options)
    found = alerts(feed(monitor, 300, fault) + feed(monitor, 100))
    assert [alert.index - 600 for alert in found] == ([] if delay is None else [delay])


def test_maintenance_is_neither_judged_nor_learned():
    monitor = settled(rate=200, maintenance=[(MONDAY + 60 * 600, MONDAY + 60 * 900)])
    assert not alerts(feed(monitor, 300, detour(0.5, 1.7), 200) + feed(monitor, 30, rate=200))
    assert alerts(feed(monitor, 10, SLOW, 200))[0].ranges[0].share_before < 1e-4


def test_a_holiday_is_not_learned():
    monitor = settled(DAY, 200, holidays=["2026-01-06"])
    feed(monitor, DAY, detour(0.0003, 1.7), 200)  # too faint to be a departure
    feed(monitor, 100, rate=200)
    assert alerts(feed(monitor, 10, SLOW, 200))[0].ranges[0].share_before < 2e-5


def test_alpha_sets_how_faint_a_fault_pages():
    faint = detour(0.002, 1.7)
    bold, shy = (alerts(feed(settled(alpha=alpha), 10, faint)) for alpha in (5e-4, 1e-30))
    assert bold and not shy


@pytest.mark.parametrize(
    ("draw", "odd"),
    [
        (lambda rng: rng.lognormal(-3, 0.5, 200), 2.0),
        (lambda rng: rng.normal(1e9, 5, 200), 1e9 - 40),
        (lambda rng: rng.normal(0, 1e-6, 200), 2e-5),
        (lambda rng: rng.poisson(2, 200), 40),
        (lambda rng: [0.0] * 200, 0.5),
        (lambda rng: [*rng.exponential(1, 200), None, "n/a", np.inf, -np.inf], 100.0),
    ],
)
def test_raw_values_need_no_range(draw, odd):
    monitor, rng, found = DistributionMonitor(), np.random.default_rng(0), []
    for k in range(310):
        found += monitor.update([*draw(rng), *[odd] * 10 * (k >= 300)], MONDAY + 60 * k).alerts
    [alert] = found
    assert alert.index >= 300
    assert alert.ranges[0].low < odd <= alert.ranges[0].high
    assert alert.ranges[0].share_after == pytest.approx(10 / 210)
