"""Servers with dozens of metrics page for the service, and not for their noisiest column."""

import numpy as np
import pytest

from streamapt import Monitor
from tests.detect.watching import (
    DAY,
    HOUR,
    MINUTE,
    START,
    alerts_of,
    clock,
    during,
    indices,
    near,
    noise,
    sunlight,
)

T = clock(12, 5 * MINUTE)
ROWS_A_DAY = DAY // (5 * MINUTE)
MATURE = 7 * ROWS_A_DAY
INCIDENTS = range(MATURE + 100, len(T), 170)


def server(t=T, n=18, seed=0):
    """Metrics that follow one load, each on a scale of its own."""
    rng = np.random.default_rng(seed)
    load = 1 + sunlight(t) + rng.normal(0, 0.03, len(t))
    return (load[:, np.newaxis] + rng.normal(0, 0.04, (len(t), n))) * np.geomspace(0.01, 1e6, n)


def troubled():
    """In each incident four metrics lose a third, for ten minutes."""
    values = server()
    for k, at in enumerate(INCIDENTS):
        values[at : at + 2, 2 * k : 2 * k + 4] *= 0.65
    return values


def flags(rng, n):
    return rng.random((n, 30)) < np.geomspace(3e-4, 1e-2, 30)


def held(rng, n):
    epochs = np.cumsum(rng.random((n, 30)) < np.geomspace(4e-3, 3e-2, 30), axis=0)
    return np.take_along_axis(rng.normal(100, 10, (n, 30)), epochs, axis=0)


def spiky(rng, n):
    return rng.normal(10, 1, (n, 3)) + (rng.random((n, 3)) < 0.01) * rng.uniform(50, 500, (n, 3))


def switches(rng, n):
    return np.cumsum(rng.random((n, 30)) < 0.01, axis=0) % 2


def daily_totals(rng, n):
    """All move at the same moment."""
    return np.repeat(rng.normal(50, 10, (n // 72 + 1, 30)), 72, axis=0)[:n]


def bursty(rng, n):
    bursts = (rng.random((n // 8 + 1, 3)) < 0.08) * rng.uniform(50, 100, (n // 8 + 1, 3))
    return rng.normal(10, 1, (n, 3)) + np.repeat(bursts, 8, axis=0)[:n]


def constants(rng, n):
    """Sizes and limits, each of which is once changed a little."""
    return 5000.0 + 10 * (np.arange(n)[:, np.newaxis] > rng.integers(0, n, 30))


@pytest.mark.parametrize(
    "bystanders", [flags, switches, held, daily_totals, spiky, bursty, constants]
)
def test_bystanders_neither_page_nor_hide_the_others(bystanders):
    values = np.c_[troubled(), bystanders(np.random.default_rng(1), len(T))]
    alerts = alerts_of(values, START + T, after=MATURE)
    pages = [alert for alert in alerts if alert.kind == "point"]
    assert indices(pages) == list(INCIDENTS)
    for k, page in enumerate(pages):
        assert 2 * k <= int(page.features[0]) < 2 * k + 4
    assert len(alerts) - len(pages) <= 1


def test_one_metric_beside_dozens_of_flags_pages_as_it_does_alone():
    metric = 50 + noise(len(T))
    metric[INCIDENTS[::3]] += 12
    values = np.c_[metric, flags(np.random.default_rng(2), len(T))]
    for each in (metric, values):
        assert indices(alerts_of(each, START + T, "point")) == list(INCIDENTS[::3])


def test_a_spiky_column_does_not_hide_most_of_the_others_falling():
    values = np.c_[server(), spiky(np.random.default_rng(3), len(T))[:, 0] ** 3]
    values[3000:3003, :12] *= np.linspace(0.1, 0.5, 12)
    [alert] = alerts_of(values, START + T, "point", after=MATURE)
    assert (alert.index, alert.direction) == (3000, "down")
    assert set(alert.features) == set(map(str, range(12)))
    assert alert.message.endswith(" and 7 more)")


def test_one_metric_far_out_is_enough_and_is_named_alone_each_time():
    values, starts = server(), [2500, 2500 + ROWS_A_DAY, 2500 + 2 * ROWS_A_DAY]
    for at in starts:
        values[at : at + 12, 5] = 0
    found = alerts_of(values, START + T, "point", after=MATURE)
    assert [(alert.index, alert.features) for alert in found] == [(at, ("5",)) for at in starts]


def test_a_flag_that_stays_down_pages_though_its_blips_do_not():
    t = clock(5, MINUTE)
    up = np.random.default_rng(4).random(len(t)) > 0.002
    up[during(t, 4 * DAY, 6 * HOUR)] = False
    [alert] = alerts_of(np.c_[server(t), up], START + t, "point", after=DAY // MINUTE)
    assert alert.features == ("18",)
    assert 0 < alert.time - START - 4 * DAY < 90 * MINUTE


@pytest.mark.parametrize("interval", [MINUTE, 5 * MINUTE])
@pytest.mark.parametrize("left", [0.0, 0.5])
def test_an_outage_of_a_third_of_the_metrics_is_one_episode_to_its_end(interval, left):
    t = clock(6, interval)
    values, start, end = server(t), 4.5 * DAY, 4.5 * DAY + 6 * HOUR
    values[during(t, start, end - start), ::3] *= left
    batch = Monitor().update_many(values, START + t)
    alerts = [alert for alert in batch.alerts if alert.time > START + 3 * DAY]
    assert [alert.kind for alert in alerts] in (["point"], ["point", "change"])
    [episode] = [episode for episode in batch.ended if episode.since_time > START + 3 * DAY]
    assert (episode.since_time, episode.outcome) == (START + start, "recovered")
    assert set(episode.features) == set(map(str, range(0, 18, 3)))
    assert 0 <= episode.until_time - START - end <= HOUR


def test_a_fault_that_spreads_pages_once_and_names_all_in_its_episode():
    values, monitor = 100 + noise((1100, 18)), Monitor()
    for f in range(4):
        values[1000 + 5 * f :, f] = 70
    batch = monitor.update_many(values)
    assert indices(alert for alert in batch.alerts if alert.kind == "point") == [1000]
    assert sorted(monitor.episode.features) == ["0", "1", "2", "3"]


def test_one_event_is_one_change_however_late_it_is_found_in_some_features():
    values = noise((4000, 20))
    values[3000:] += np.linspace(0, 3, 20)
    [alert] = alerts_of(values, kind="change")
    assert abs(alert.since - 3000) < 10


def test_a_young_server_is_quiet_until_something_breaks():
    """Scraped every 15 seconds and read every second, it shows little of itself in five minutes."""
    rng = np.random.default_rng(5)
    busy = np.repeat(rng.lognormal(0, 0.2, (24, 20)), 15, axis=0)
    memory = 3e8 + 4096 * np.cumsum(rng.random((360, 18)) < 0.01, axis=0)
    values = np.c_[busy, memory]
    values[300:, 3] *= 50
    for times in (START + np.arange(360.0), None):
        assert indices(near(alerts_of(values, times), 0, 301)) == [300]


@pytest.mark.parametrize("is_shared", [False, True])
def test_heavy_tails_in_many_features_keep_one_budget(is_shared):
    rng = np.random.default_rng(6)
    values = rng.standard_cauchy((20_000, 1 if is_shared else 20)) + noise((20_000, 20))
    assert len(alerts_of(values, kind="point", after=2000, alpha=0.001)) <= 18


def test_a_new_label_among_many_numbers_pages_and_a_rare_one_does_not():
    rng, values = np.random.default_rng(7), server().astype(object)
    status = np.where(rng.random(len(T)) < 0.003, "slow", "ok").astype(object)
    status[3000:3010] = "down"
    names = [*map(str, range(18)), "status"]
    found = alerts_of(
        np.c_[values, status], START + T, "point", MATURE, names, categorical=["status"]
    )
    assert [(alert.index, alert.features) for alert in found] == [(3000, ("status",))]
