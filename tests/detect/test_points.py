"""Point alerts: what raises one, and what it says."""

import re

import numpy as np
import pytest

from benchmarks import streams
from streamapt import Monitor
from tests.detect.watching import alerts_of, indices, near, noise

DAY = 288  # points


def test_an_alert_explains_itself():
    monitor = Monitor()
    monitor.update_many(noise((1000, 2)) * [5, 1] + [100, 0], names=["latency", "load"])
    result = monitor.update({"latency": 180, "load": 0.0}, time=1.7e9)
    [alert] = result.alerts
    assert (alert.kind, alert.index, alert.time, alert.value) == ("point", 1000, 1.7e9, 180)
    assert (alert.direction, alert.features) == ("up", ("latency",))
    assert alert.expected == result.expected["latency"] == pytest.approx((87, 113), abs=3)
    assert alert.message.startswith("latency is 180, above the expected ")
    assert alert.p_value == result.p_value <= monitor.options["alpha"]
    shares = {name: sum(views.values()) for name, views in result.shares.items()}
    assert sum(shares.values()) == pytest.approx(1)
    assert shares["latency"] > 2 * shares["load"]


def test_the_score_keeps_growing_with_distance():
    monitor = Monitor()
    monitor.update_many(noise(1000))
    scores = [monitor.score(x) for x in (0, 2.5, 5, 50, 5e3, 5e6)]
    assert scores == sorted(set(scores))


@pytest.mark.parametrize("length", [3, 10, 30, 60])
def test_an_episode_is_one_alert(length):
    values = noise(2000)
    values[1500 : 1500 + length] += 15
    assert indices(alerts_of(values, kind="point", after=100)) == [1500]


def test_a_modest_value_beyond_a_bounded_past_is_rare_though_the_tail_starts_heavy():
    """Bursts as high as 10 are common, so no power law would find 25 rare."""
    rng = np.random.default_rng(0)
    values = rng.uniform(0, 10, 6000) ** 3 / 100 * (rng.random(6000) < 0.12) + rng.random(6000) / 10
    values[5000:5002] = 22, 25
    assert indices(alerts_of(values, kind="point", after=3000)) == [5000]


def test_the_records_that_noise_sets_page_nobody():
    pages = [alerts_of(noise(3000, seed), streams.times(3000), "point") for seed in range(30)]
    assert sum(map(len, pages)) <= 2  # in 45 weeks


def test_a_mild_alert_does_not_hide_a_grave_one():
    values = noise(1100)
    values[1000], values[1005], values[1010] = 10, 10, 5000
    assert indices(alerts_of(values, kind="point", after=100)) == [1000, 1010]


@pytest.mark.parametrize("direction, wanted", [("up", [1010]), ("down", [1000, 1500])])
def test_direction_is_honoured(direction, wanted):
    values = noise(2000)
    values[1000], values[1010] = -15, 15
    values[1500:1520] -= 15
    alerts = alerts_of(values, kind="point", after=100, direction=direction)
    assert [(alert.index, alert.direction) for alert in alerts] == [(k, direction) for k in wanted]


@pytest.mark.parametrize("shift", [10, 1000])
def test_a_lasting_level_becomes_the_new_normal_after_a_day(shift):
    values = noise(5400)
    values[2500:] += shift
    values[4700] += 15
    batch = Monitor().update_many(values)
    assert [alert.kind for alert in near(batch.alerts, 2500, 4700)] == ["point", "change"]
    assert [(e.since, e.until, e.outcome) for e in batch.ended[:1]] == [(2500, 3940, "accepted")]
    assert np.median(batch.p_value[4100:4700]) > 0.1
    assert 4700 in indices(batch.alerts)
    low, high = batch.expected[4600]
    assert shift - 10 < low < shift < high < shift + 10


def test_an_outage_does_not_teach_it_to_ignore_the_next():
    values = noise(2000) + 100
    for start in 500, 1000, 1500:
        values[start : start + 25] = 0
    assert indices(alerts_of(values, kind="point", after=100)) == [500, 1000, 1500]


def test_a_usual_value_at_the_wrong_time_of_day():
    values, times = streams.stationary("daily cycle", 8 * DAY, 0)
    peak = 6 * DAY + DAY // 4
    values[peak] = -2
    [alert] = near(alerts_of(values, times, "point"), 3 * DAY, 8 * DAY)
    assert (alert.index, alert.direction) == (peak, "down")
    assert alert.expected == pytest.approx((7, 13), abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_a_quiet_hour_has_its_own_noise_though_the_level_never_moves(seed):
    rows = np.arange(14 * DAY)
    values = noise(len(rows), seed) * np.where(rows % DAY < DAY // 3, 0.5, 5)
    night, noon = 12 * DAY + DAY // 6, 12 * DAY + DAY // 2
    values[[night, noon]] = 9
    assert indices(alerts_of(values, 300.0 * rows, "point", after=7 * DAY)) == [night]


def test_bursts_on_an_idle_stream_keep_the_budget():
    def bursty(rng):
        busy = np.repeat(rng.random(280) < 0.08, 14) & (rng.random(3920) < 0.4)
        return busy * rng.normal(100, 10, len(busy))

    times, series = 300.0 * np.arange(3920), map(bursty, map(np.random.default_rng, range(10)))
    alerts = sum(len(alerts_of(values, times, "point", after=1000)) for values in series)
    assert alerts <= 10 * 2920 * Monitor().options["alpha"]


def test_a_weekend_on_a_weekday():
    hours = np.arange(24 * 7 * 8)
    busy = (hours % 24 >= 8) & (hours % 24 < 18) & (hours // 24 % 7 < 5)
    values = noise(len(hours)) + 20 * busy
    wednesday = 24 * (7 * 7 + 2)
    values[wednesday : wednesday + 24] = noise(24, 1)
    alerts = alerts_of(values, 3600.0 * hours, "point", after=24 * 7 * 4)
    assert indices(alerts) == [wednesday + 8]


@pytest.mark.parametrize("period", [24, 50, 137.4])
def test_a_cycle_is_found_without_timestamps(period):
    phase = np.arange(3000) / period % 1
    values = noise(3000) + 20 * (phase < 0.5)
    missed = 2500 + np.argmax((phase[2500:] < 0.5) & (phase[2499:-1] >= 0.5))
    values[missed : missed + int(period / 2)] -= 20
    assert near(alerts_of(values, kind="point"), missed, missed + period / 4)


def test_a_nightly_job_becomes_a_habit_but_not_at_noon():
    rng, values = np.random.default_rng(0), noise(12 * DAY)
    for day in range(12):
        values[day * DAY + 100 + rng.integers(-3, 4)] = rng.uniform(35, 45)
    noon = 10 * DAY + 220
    values[noon] = 40
    assert indices(alerts_of(values, streams.times(12 * DAY), "point", after=3 * DAY)) == [noon]


def test_a_clock_change_is_absorbed_within_days():
    slots = np.arange(20 * DAY) + 12 * (np.arange(20 * DAY) >= 10 * DAY)
    values = noise(20 * DAY) + 20 * (slots % DAY > 100) * (slots % DAY < 220)
    assert not alerts_of(values, streams.times(20 * DAY), "point", after=13 * DAY)


def between(modes, odd, rows, spread, seed=0):
    rng = np.random.default_rng(seed)
    values = rng.choice(modes, 9000).astype(float)
    values[8000 : 8000 + rows] = odd
    return values + spread * rng.normal(size=9000)


@pytest.mark.parametrize("rows", [1, 200])
@pytest.mark.parametrize(
    "modes, odd, spread, ends",
    [((20, 80), 50, 1, (20, 80)), ((-3e6, 0, 4e6), 2.5e6, 0, (0, 4e6)), ((1, 2, 8), 5, 0, (2, 8))],
)
def test_a_value_between_the_usual_ones_pages_until_it_has_left(modes, odd, spread, ends, rows):
    batch = Monitor(min_change=0.5).update_many(between(modes, odd, rows, spread))
    [alert], [episode] = (a for a in batch.alerts if a.kind == "point"), batch.ended
    assert (alert.index, alert.direction, alert.views[0]) == (8000, "both", "value")
    said = re.fullmatch(r"value is .+, which lies between the usual (.+) and (.+)", alert.message)
    assert tuple(map(float, said.groups())) == pytest.approx(ends, abs=0.2)
    assert (episode.last, episode.outcome) == (7999 + rows, "recovered")


def test_a_value_between_the_usual_ones_keeps_to_alpha_and_direction():
    values = between((20, 80), 50, 1, 1)
    for options in {"alpha": 1e-6}, {"direction": "up"}:
        assert not alerts_of(values, kind="point", **options)


def test_a_stream_that_often_lands_in_gaps_keeps_the_budget():
    rng = np.random.default_rng(0)
    values = np.where(rng.random(40_000) < 0.002, rng.uniform(0, 100, 40_000), 0)
    values += 100 * (values == 0) * (rng.random(40_000) < 0.5)
    assert len(alerts_of(values, kind="point")) <= 40_000 * Monitor().options["alpha"]


def test_a_young_monitor_asks_for_more_but_not_of_a_grave_fault():
    def pages(at, size):
        runs = (np.append(noise(at, seed), size) for seed in range(20))
        return sum(at in indices(alerts_of(values, kind="point")) for values in runs)

    assert pages(300, 8) <= 10 and pages(3000, 8) >= 18
    assert pages(64, 30) == pages(300, 30) == 20


def test_one_odd_feature_among_many():
    values = noise((1000, 50))
    values[900, 17] = 30
    [alert] = near(alerts_of(values), 900, 901)
    assert alert.features[0] == "17"
