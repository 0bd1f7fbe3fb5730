"""A fault is followed from its page to its end, and dull streams page nobody."""

import pickle
from datetime import timedelta

import numpy as np
import pytest
from river import datasets
from scipy.signal import lfilter

from streamapt import Episode, Monitor
from tests.detect.watching import DAY, HOUR, MINUTE, START, WEEK, clock, during, noise, sunlight

SEEDS = range(2)


def wandering(rng, n, deviation):
    return np.exp(lfilter([0.4 * deviation], [1, -0.92], rng.normal(size=n)))


def requests(t, seed=0):
    rng = np.random.default_rng(seed)
    return (120 + 600 * sunlight(t)) * wandering(rng, len(t), 0.04) * rng.normal(1, 0.03, len(t))


def latency(t, seed=0):
    rng = np.random.default_rng(seed)
    return (40 + 10 * sunlight(t)) * wandering(rng, len(t), 0.04) * rng.lognormal(0, 0.07, len(t))


def watched(t, values, after=5 * DAY, **options):
    """The pages' times from the stream's start, and the episodes that ended."""
    batch = Monitor(**options).update_many(values, START + t)
    pages = [a.time - START for a in batch.alerts if a.kind == "point" and a.time >= START + after]
    return pages, [episode for episode in batch.ended if episode.since_time >= START + after]


def assert_followed(t, values, start, length, deadline, **options):
    [page], [episode] = watched(t, values, **options)
    assert start <= page <= start + deadline
    assert episode.outcome == "recovered"
    assert 0 <= episode.until_time - START - start - length <= max(HOUR, 5 * (t[1] - t[0]))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "interval, hours, factor",
    [
        (2 * MINUTE, 0.4, 0),
        (2 * MINUTE, 11, 0),
        (2 * MINUTE, 19, 0.45),
        (2 * MINUTE, 7, 2.5),
        (20, 5, 0),
        (10 * MINUTE, 9, 0),
        (HOUR, 14, 0),
    ],
)
def test_a_fault_is_one_page_and_ends_when_it_does(interval, hours, factor, seed):
    t, start = clock(12, interval), 10 * DAY + 14 * HOUR
    values = requests(t, seed) * np.where(during(t, start, hours * HOUR), factor, 1)
    assert_followed(t, values, start, hours * HOUR, 2 * interval, after=9 * DAY)


def test_an_outage_of_days_is_followed_if_it_is_not_to_be_accepted():
    t, start = clock(30, 4 * MINUTE), 16 * DAY + 7 * HOUR
    values = requests(t) * ~during(t, start, 5 * DAY)
    assert_followed(t, values, start, 5 * DAY, 0, accept_after=timedelta(days=6))


def test_an_outage_stays_open_through_a_night_in_which_zero_is_usual():
    t, start = clock(13, 2 * MINUTE), 10 * DAY + 17 * HOUR
    rate = 80 * np.maximum(sunlight(t) - 0.2, 0) * ~during(t, start, 20 * HOUR)
    assert_followed(t, np.random.default_rng(0).poisson(rate), start, 20 * HOUR, 4 * MINUTE)


def test_an_outage_stays_open_through_a_night_with_less_than_min_change():
    t, start = clock(12, 2 * MINUTE), 10 * DAY + 16 * HOUR
    values = requests(t) * ~during(t, start, 20 * HOUR)
    assert_followed(t, values, start, 20 * HOUR, 0, min_change=300)


def test_a_partial_recovery_is_none():
    t, start = clock(11, 2 * MINUTE), 10 * DAY
    factor = np.select([during(t, start, 2 * HOUR), during(t, start, 6 * HOUR)], [12, 2.2], 1)
    assert_followed(t, latency(t) * factor, start, 6 * HOUR, 0)


def test_a_fault_that_flaps_is_one_episode():
    t, start = clock(11, MINUTE), 10 * DAY
    broken = during(t, start, 4 * HOUR) & ((t - start) % (7 * MINUTE) < 2 * MINUTE)
    assert_followed(t, latency(t) * np.where(broken, 5, 1), start, 4 * HOUR, 0)


def test_a_step_within_the_spread_of_days_is_not_over_until_it_is_undone():
    t, start = clock(15, 2 * MINUTE), 14 * DAY + 10 * HOUR
    by_day = np.interp(t, DAY * np.arange(16), 8 * noise(16))
    values = 200 + by_day + noise(len(t), 1) + 14 * during(t, start, HOUR)
    assert_followed(t, values, start, HOUR, 0, after=13 * DAY)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_fade_pages_before_it_is_complete_and_its_end_does_not(seed):
    t, start = clock(13, 2 * MINUTE), 11 * DAY + 6 * HOUR
    lost = np.clip((t - start) / (8 * HOUR), 0, 1) * during(t, start, 12 * HOUR)
    assert_followed(t, requests(t, seed) * (1 - lost), start, 12 * HOUR, 6 * HOUR)


def test_a_peak_that_never_comes():
    t, start = clock(13, 2 * MINUTE), 11 * DAY + 4 * HOUR
    flat = np.where(during(t, start, DAY), 120 / (120 + 600 * sunlight(t)), 1)
    pages, _ = watched(t, requests(t) * flat)
    assert len(pages) == 1 and start < pages[0] < start + 8 * HOUR


def test_a_climb_to_a_ceiling():
    t, start = clock(12, MINUTE), 11 * DAY + 15 * HOUR
    climb = 70 * np.clip((t - start) / (40 * MINUTE), 0, 1) * during(t, start, 3 * HOUR)
    values = np.minimum(20 + 40 * sunlight(t) + 3 * noise(len(t)) + climb, 100)
    assert_followed(t, values, start, 3 * HOUR, 30 * MINUTE)


def test_a_leak_pages_however_slow():
    t = clock(12, 2 * MINUTE)
    values = 700 + lfilter([2], [1, -0.9], noise(len(t))) + np.maximum(t - 8 * DAY, 0) / HOUR
    pages, _ = watched(t, values)
    assert 1 <= len(pages) <= 2 and 8 * DAY < pages[0] < 10 * DAY


@pytest.mark.parametrize("rate, deadline", [(6, HOUR), (1.5, 2 * HOUR)])
def test_hours_of_zeros_in_a_small_count(rate, deadline):
    t, start = clock(12, MINUTE), 11 * DAY + 9 * HOUR
    counts = np.random.default_rng(0).poisson(rate * ~during(t, start, 4 * HOUR))
    assert_followed(t, counts, start, 4 * HOUR, deadline)


@pytest.mark.parametrize("healthy", [0, 1])
def test_a_flag_that_has_blips_and_then_stays(healthy):
    t, start = clock(14, MINUTE), 13 * DAY
    broken = (np.random.default_rng(0).random(len(t)) < 0.004) | during(t, start, 5 * HOUR)
    assert_followed(t, np.abs(healthy - broken), start, 5 * HOUR, 15 * MINUTE)


@pytest.mark.parametrize("factor", [1.4, 0.65])
@pytest.mark.parametrize("hour", [2, 14])
def test_a_modest_factor_is_not_over_when_night_makes_it_small(factor, hour):
    t, start = clock(12, 2 * MINUTE), 10 * DAY + hour * HOUR
    values = requests(t) * np.where(during(t, start, 20 * HOUR), factor, 1)
    assert_followed(t, values, start, 20 * HOUR, 10 * MINUTE, after=9 * DAY)


def test_the_range_that_is_shown_opens_and_ends_each_episode():
    t, rng = clock(12, 5 * MINUTE), np.random.default_rng(0)
    values = requests(t)
    for start in rng.integers(600, len(t) - 100, 12):
        values[start : start + rng.choice([1, 10, 60])] *= rng.choice([0, 0.5, 1.6, 4])
    batch = Monitor().update_many(values, START + t)
    is_inside = (batch.expected[:, 0] <= values) & (values <= batch.expected[:, 1])
    assert len(batch.ended) > 5
    assert not any(is_inside[alert.index] for alert in batch.alerts if alert.kind == "point")
    for episode in batch.ended:
        assert not is_inside[episode.last] and is_inside[episode.last + 1 : episode.until + 1].all()
        assert episode.last_time == START + t[episode.last]


def test_a_fault_on_the_other_side_pages_and_is_not_accepted_with_the_first():
    t, first, second = clock(13, 2 * MINUTE), 10 * DAY, 10 * DAY + 23 * HOUR
    factor = np.select([during(t, second, 6 * HOUR), during(t, first, DAY)], [2, 0.5], 1)
    pages, [episode] = watched(t, latency(t, 1) * factor)
    assert pages == [first, second]
    assert (episode.outcome, episode.last_time) == ("recovered", START + second + 6 * HOUR - 120)


def test_the_three_outages_of_the_demo_are_three_pages():
    times, flow = np.array([(x["Time"].timestamp(), y) for x, y in datasets.WaterFlow()]).T
    batch = Monitor().update_many(flow, times)
    assert [alert.index for alert in batch.alerts if alert.kind == "point"] == [93, 211, 872]
    assert [episode.outcome for episode in batch.ended] == ["recovered"] * 3
    assert np.nanmin(batch.expected) > 85 and np.nanmax(batch.expected) < 120


def test_the_expected_range_stays_with_the_baseline():
    t, start = clock(12, 2 * MINUTE), 10 * DAY + 8 * HOUR
    healthy, fault = requests(t), during(t, start, 18 * HOUR)
    low, high = Monitor().update_many(healthy * ~fault, START + t).expected[fault].T
    assert np.mean((low <= healthy[fault]) & (healthy[fault] <= high)) > 0.95
    assert (low > 0.4 * healthy[fault]).all()


def test_a_second_and_milder_incident_is_caught_like_the_first():
    t, second = clock(13, 2 * MINUTE), 11 * DAY + 20 * HOUR
    factor = np.select([during(t, 10 * DAY, 22 * HOUR), during(t, second, HOUR)], [8, 2.2], 1)
    assert watched(t, latency(t) * factor)[0] == [10 * DAY, second]


def test_two_bad_days_are_both_paged_and_the_next_is_quiet():
    t, starts = clock(16, 2 * MINUTE), [day * DAY + 12 * HOUR for day in (10, 11)]
    bad = during(t, starts[0], 5 * HOUR) | during(t, starts[1], 5 * HOUR)
    assert watched(t, requests(t) * np.where(bad, 0.15, 1))[0] == starts


@pytest.mark.parametrize("factor", [0, 0.4, 5])
@pytest.mark.parametrize("days", [1.5, 5])
def test_a_new_level_is_accepted_and_the_way_back_is_no_page(factor, days):
    t, start = clock(24, 2 * MINUTE), 10 * DAY + 9 * HOUR
    values = latency(t) * np.where(during(t, start, days * DAY), factor, 1)
    again = start + (days + 2) * DAY
    pages, episodes = watched(t, values * np.where(during(t, again, HOUR), 3, 1))
    assert pages == [start, again]
    assert [episode.outcome for episode in episodes] == ["accepted", "recovered"]
    assert episodes[0].until_time - START == pytest.approx(start + DAY, abs=10 * MINUTE)


def test_an_outage_is_no_way_back_to_a_much_lower_level():
    t, outage = clock(15, 2 * MINUTE), 14 * DAY
    values = latency(t) * np.where(t >= 10 * DAY, 10, 1) * ~during(t, outage, 3 * HOUR)
    assert_followed(t, values, outage, 3 * HOUR, 0, after=11 * DAY)


def test_nothing_is_accepted_within_twelve_rows():
    values = noise(400) + 50 * (np.arange(400) >= 300)
    [episode] = Monitor(accept_after=1).update_many(values).ended
    assert (episode.since, episode.until, episode.outcome) == (300, 312, "accepted")


def test_one_wild_time_ends_nothing():
    t, start = clock(11, 2 * MINUTE), 10 * DAY
    values, monitor = requests(t) * (t < start), Monitor()
    t[np.searchsorted(t, start + HOUR)] += 400 * DAY
    assert not [e for e in monitor.update_many(values, START + t).ended if e.since > 3000]
    assert monitor.episode is not None


@pytest.mark.parametrize("direction, factor", [("up", 0), ("down", 4)])
@pytest.mark.parametrize("hours", [0.1, 6, 40])
def test_the_end_of_an_unwanted_departure_is_no_page(direction, factor, hours):
    t = clock(14, 2 * MINUTE)
    values = requests(t) * np.where(during(t, 10 * DAY + 9 * HOUR, hours * HOUR), factor, 1)
    assert watched(t, values, direction=direction) == ([], [])


def test_a_fault_that_ends_on_the_unwanted_side_is_over():
    t, start = clock(11, 2 * MINUTE), 10 * DAY
    factor = np.select([during(t, start, 2 * HOUR), t >= start], [4, 0.3], 1)
    assert_followed(t, latency(t) * factor, start, 2 * HOUR, 0, direction="up")


@pytest.mark.parametrize("first, then", [(2.5, 12), (0.5, 0)])
def test_a_graver_fault_inside_an_episode_pages(first, then):
    t, start = clock(12, 2 * MINUTE), 10 * DAY + 10 * HOUR
    worse = during(t, start + 5 * HOUR, HOUR)
    values = requests(t) * np.select([worse, during(t, start, 8 * HOUR)], [then, first], 1)
    pages, [episode] = watched(t, values)
    assert pages == [start, start + 5 * HOUR]
    assert episode.until_time - START > start + 8 * HOUR


def test_an_episode_survives_snapshots_and_is_the_same_row_by_row():
    t, start = clock(6, 5 * MINUTE), 5 * DAY
    values = requests(t) * ~during(t, start, 7 * HOUR)
    batch, monitor, first = Monitor().update_many(values, START + t), Monitor(), 5 * 288
    monitor.update_many(values[:first], START + t[:first])
    results = []
    for x, time in zip(values[first:], START + t[first:], strict=True):
        monitor = Monitor.from_bytes(monitor.to_bytes())
        results.append(monitor.update(x, time))
        assert (monitor.episode is None) == any(result.ended for result in results)
    [(row, ended)] = [(k, result.ended) for k, result in enumerate(results, first) if result.ended]
    assert ended == batch.ended[-1]
    assert (ended.since, ended.until, ended.until_time) == (first, row, START + t[row])


def test_an_episode_lasts_until_its_last_feature_is_back_or_has_long_been_missing():
    values = noise((4000, 3))
    values[1000:1100, 0] += 30
    values[1000:1300, 1] -= 30
    values[2000, 2], values[2001:, 2] = 40, np.nan
    first, second = Monitor().update_many(values, names="abc").ended
    assert (set(first.features), first.until, first.outcome) == ({"a", "b"}, 1309, "recovered")
    assert (second.features, second.until, second.outcome) == (("c",), 3440, "accepted")


def test_a_new_category_keeps_its_episode_open():
    labels = ["ok", "ok", "slow"] * 400 + ["refused"] * 300 + ["ok", "ok", "slow"] * 40
    batch = Monitor(categorical="status").update_many(labels, names=["status"])
    assert [alert.index for alert in batch.alerts if alert.kind == "point"] == [1200]
    assert [episode.until for episode in batch.ended] == [1509]


@pytest.mark.parametrize("timed", [True, False])
def test_min_duration_lets_blips_pass_and_dates_the_fault_from_its_start(timed):
    values = noise(3000)
    values[[1000, 1003, 1006, 1500, 1501, 1502]] += 30
    values[2000:2100] += 30
    times = START + MINUTE * np.arange(3000) if timed else None
    batch = Monitor(min_duration=4 * MINUTE).update_many(values, times)
    assert [(a.index, a.since) for a in batch.alerts if a.kind == "point"] == [(2004, 2000)]
    assert [(episode.since, episode.until) for episode in batch.ended] == [(2000, 2109)]


def test_a_fault_that_took_a_while_to_show_has_lasted_from_its_start():
    t, start = clock(14, MINUTE), 13 * DAY
    up = (np.random.default_rng(0).random(len(t)) > 0.004) & (t < start)
    [page] = [
        a for a in Monitor(min_duration=300).update_many(up, START + t).alerts if a.kind == "point"
    ]
    assert page.since_time == START + start and 300 <= page.time - page.since_time <= 600


def test_min_severity_waits_until_a_fault_is_grave():
    values = noise(3000)
    values[1000] += 12
    values[2000:2100] += np.where(np.arange(100) < 50, 12, 100)
    assert 1000 in [alert.index for alert in Monitor().update_many(values).alerts]
    alerts = Monitor(min_severity=15).update_many(values).alerts
    assert [alert.index for alert in alerts if alert.kind == "point"] == [2050]
    assert all(alert.severity >= 15 for alert in alerts)


def test_a_constant_that_moves_by_a_hair_ranks_below_an_outage():
    t = clock(11, 2 * MINUTE)
    hair, outage, wild = (
        [a.severity for a in Monitor().update_many(x, START + t).alerts if a.index >= 7200]
        for x in (
            8190.0 + (t >= 10 * DAY),
            requests(t) * (t < 10 * DAY),
            latency(t) * 1e9 ** (t // (10 * DAY)),
        )
    )
    assert max(hair) == 1 and min(outage) > 3 and 99 < max(wild) <= 100


def sliding_job(period):
    return lambda t: np.where((t - 2 * HOUR) % period < 20 * MINUTE, 90, 30) + 2 * noise(len(t))


def rate_of_rare_events(t):
    rng = np.random.default_rng(0)
    events = np.convolve(rng.poisson(0.015, len(t)), np.ones(3))[: len(t)]
    return events * rng.normal(1.04, 2e-4, len(t))


DULL = {
    "a line": lambda t: 900 + 3 * t / DAY,
    "a line with a little noise": lambda t: 80 - 0.4 * t / DAY + 0.001 * noise(len(t)),
    "a double's last bit": lambda t: np.where(noise(len(t)) > 3, np.nextafter(0.7, 1), 0.7),
    "a single's last bit": lambda t: np.where(noise(len(t)) > 3, np.float32(0.7), np.float64(0.7)),
    "jitter on a rate": rate_of_rare_events,
    "a job every 9 hours": sliding_job(9 * HOUR + 250),
    "a job every 29 hours": sliding_job(29 * HOUR),
}


@pytest.mark.parametrize("name", DULL)
def test_a_dull_stream_pages_nobody(name):
    t = clock(21, 2 * MINUTE)
    assert len(watched(t, DULL[name](t), after=WEEK)[0]) <= ("job" in name)


def test_a_sliding_job_that_runs_far_longer_pages():
    t, start = clock(13, 2 * MINUTE), 2 * HOUR + 10 * 29 * HOUR
    values = sliding_job(29 * HOUR)(t) + 60 * during(t, start + 20 * MINUTE, 3 * HOUR)
    assert_followed(t, values, start, 200 * MINUTE, HOUR, after=WEEK)


@pytest.mark.parametrize("days", [1, 2, 3])
def test_an_outage_is_no_job_though_each_night_has_been_as_low(days):
    t, second = clock(16, 2 * MINUTE), 15 * DAY + 15 * HOUR
    bad = during(t, second - days * DAY - 5 * HOUR, HOUR) | during(t, second, HOUR)
    assert second in watched(t, requests(t) * np.where(bad, 0.3, 1))[0]


def test_a_line_that_steepens():
    t, start = clock(9, 2 * MINUTE), 8.5 * DAY
    values = 80 - (t + 60 * np.maximum(t - start, 0)) / DAY + 0.001 * noise(len(t))
    pages, _ = watched(t, values, after=3 * DAY)
    assert len(pages) == 1 and start < pages[0] < start + 30 * MINUTE


def test_a_fault_that_is_a_tiny_share_of_the_level():
    t, start = clock(8, 2 * MINUTE), 7 * DAY + 15 * HOUR
    values = 3e9 + requests(t) * np.where(during(t, start, HOUR), 0.4, 1)
    assert_followed(t, values, start, HOUR, 0)


@pytest.mark.parametrize("broken", [False, True])
def test_the_first_row_after_a_gap_is_judged_by_the_baseline(broken):
    t, back = clock(13, 2 * MINUTE), 11 * DAY + 16 * HOUR
    t = t[~during(t, back - 36 * HOUR, 36 * HOUR)]
    pages, _ = watched(t, requests(t) * ~during(t, back, broken * HOUR))
    assert pages == [back] * broken


def test_a_row_a_day_is_scored_after_four_weeks():
    t, missed = clock(45, DAY), 38 * DAY
    values = 5000 * np.where(t % WEEK < 5 * DAY, 1, 0.5) * (1 + 0.04 * noise(45)) * (t != missed)
    assert np.flatnonzero(Monitor().update_many(values, START + t).score)[0] == 28
    assert watched(t, values)[0] == [missed]


def test_results_that_were_pickled_before_episodes_could_end_open():
    result = Monitor().update(1.0)
    del result.ended
    assert pickle.loads(pickle.dumps(result)) == Monitor().update(1.0)
    episode = Episode(since=3, since_time=None, peak=2.0, features=("a",), direction="up")
    old = Episode.__new__(Episode)
    old.__setstate__(episode.__getstate__()[:5])
    assert old == episode == pickle.loads(pickle.dumps(episode))


@pytest.mark.parametrize(
    "option, value",
    [
        ("accept_after", -1),
        ("accept_after", "1d"),
        ("accept_after", None),
        ("min_duration", np.nan),
        ("min_severity", 101),
        ("min_severity", "high"),
    ],
)
def test_a_bad_bar_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        Monitor(**{option: value})
