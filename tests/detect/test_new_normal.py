"""A level that is accepted holds, whether it is a shift or a factor, and keeps its rhythms."""

import numpy as np
import pytest

from streamapt import Monitor
from tests.detect.test_episodes import latency, requests, watched
from tests.detect.watching import DAY, HOUR, MINUTE, START, clock, during, noise

MOVES = {
    "five times": lambda x: 5 * x,
    "a third": lambda x: x / 3,
    "a shift": lambda x: x + 3000,
}


@pytest.mark.parametrize("interval", [2 * MINUTE, HOUR])
@pytest.mark.parametrize("move", MOVES.values(), ids=MOVES)
def test_it_is_one_page_and_the_next_fault_is_caught(move, interval):
    t, start, later = clock(30, interval), 21 * DAY + 10 * HOUR, 25 * DAY + 15 * HOUR
    away_from_the_old = 2.2 if move(500) > 500 else 0.3
    values = requests(t) * np.where(during(t, later, 2 * HOUR), away_from_the_old, 1)
    pages, episodes = watched(t, np.where(t < start, values, move(values)), after=20 * DAY)
    assert pages == [start, later]
    assert [episode.outcome for episode in episodes] == ["accepted", "recovered"]


def test_a_restart_does_not_undo_it():
    t, start, restart = clock(12, MINUTE), 8 * DAY, 9 * DAY + 5 * HOUR
    dip = 0.4 * (t >= restart) * np.exp(-np.abs(t - restart) / (40 * MINUTE))
    values = np.where(t < start, 300, 500) * (1 - dip) + 3 * noise(len(t))
    assert watched(t, values)[0] == [start]


@pytest.mark.parametrize("rows", [1, 40])
@pytest.mark.parametrize("factor", [0.3, 3])
def test_accept_ends_the_episode_at_once_and_keeps_the_rhythm(factor, rows):
    t, first = clock(14, 2 * MINUTE), 10 * 720 + 300
    values, monitor, now = requests(t), Monitor(), first + rows
    values[first:] *= factor
    values[-200] *= 4 if factor > 1 else 0
    monitor.update_many(values[:now], START + t[:now])
    twin = Monitor.from_bytes(monitor.to_bytes())
    ended = monitor.accept()
    assert (ended.since, ended.until, ended.outcome) == (first, now - 1, "accepted")
    assert twin.accept() == ended and twin.to_bytes() == monitor.to_bytes()
    assert monitor.episode is None and monitor.accept() is None

    batch = monitor.update_many(values[now:], START + t[now:])
    assert [a.index for a in batch.alerts if a.kind == "point"] == [len(t) - 200]
    assert not [a for a in batch.alerts if a.index < now + 100]
    low, high = batch.expected.T
    assert np.mean((low <= values[now:]) & (values[now:] <= high)) > 0.95


def test_accept_leaves_a_calm_monitor_as_it_was():
    t, monitor = clock(3, 2 * MINUTE), Monitor(categorical="status")
    assert monitor.is_warming_up and monitor.accept() is None
    monitor.update({"status": "ok"})
    monitor.update_many(latency(t), START + t)
    before = monitor.to_bytes()
    assert not monitor.is_warming_up and monitor.accept() is None
    assert monitor.to_bytes() == before
