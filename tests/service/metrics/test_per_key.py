"""Active alerts and readings: when they come, how long they last, and their labels."""

import random
import subprocess
import time
from types import SimpleNamespace

import pytest
from prometheus_client import generate_latest

from streamapt.records import Record
from streamapt.records.record import Series
from streamapt.service.defaults import HOLD
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.ledger import progress
from streamapt.service.local.polled import PolledService
from streamapt.service.local.service import LocalService
from streamapt.service.metrics import active_alerts, per_key
from streamapt.service.metrics.options import DEFAULT_EXPOSURE, Exposure

HOST = Series.of('cpu{host="a"}', {"host": "a"}, frozenset())
EPISODE = {"kind": "point", "view": "", "feature": "x", "direction": "up"}


@pytest.fixture
def clock(monkeypatch):
    """The metrics' monotonic clock, which moves only when told to."""
    clock = SimpleNamespace(now=0.0, time=time.time)
    clock.monotonic = lambda: clock.now
    for module in active_alerts, per_key, progress:
        monkeypatch.setattr(module, "time", clock)
    return clock


def rows(key, start, stop, level=0.0):
    rng = random.Random(start)
    return [Record(key, 60.0 * n, {"x": level + rng.gauss()}) for n in range(start, stop)]


def after(records, state=None, exposure=DEFAULT_EXPOSURE, **options):
    """The registry of a service that has had these records, and their results."""
    with LocalService(KeyedMonitors(**options), state, exposure=exposure) as service:
        results = [service.update(record) for record in records]
    return service.metrics.registry, results


def keys_as_time_passes(clock, records, seconds, state=None):
    """The keys that a running service shows, at each of some times after its last record."""
    with LocalService(KeyedMonitors(), state) as service:
        clock.now = 0
        for record in records:
            service.update(record)
        service.commit()
        for clock.now in seconds:
            service.commit()
            yield {labels["key"] for labels, _ in shown(service.metrics.registry)}


def shown(registry, name="alert_active"):
    samples = (sample for family in registry.collect() for sample in family.samples)
    return [(s.labels, s.value) for s in samples if s.name == f"streamapt_{name}"]


def test_an_episode_is_shown_through_a_restart_until_it_ends(tmp_path, clock):
    state = tmp_path / "state"
    assert shown(after(rows(HOST, 0, 300), state)[0]) == []
    registry, (result,) = after(rows(HOST, 300, 301, 90), state)
    expected = [({"host": "a", "key": HOST, **EPISODE}, result.alerts[0].severity)]
    clock.now += 2 * HOLD
    assert shown(registry) == shown(after([], state)[0]) == expected
    assert shown(after(rows(HOST, 301, 340), state)[0]) == []


def test_a_short_episode_is_held_for_a_scrape_and_that_of_a_vanished_key_lapses(tmp_path, clock):
    spiked = [rows(key, 0, 300) + rows(key, 300, 301, 90) for key in ("gone", "over")]
    records = spiked[0] + spiked[1] + rows("over", 301, 340)
    keys = keys_as_time_passes(clock, records, [HOLD - 1, HOLD + 1, 601], tmp_path / "state")
    assert list(keys) == [{"gone", "over"}, {"gone"}, set()]
    assert shown(after([], tmp_path / "state")[0]) == []


def test_an_episode_lasts_between_a_keys_bursts_and_one_long_gap_adds_little(clock):
    bursts = [
        r._replace(time=900.0 * (n // 5) + n % 5) for n, r in enumerate(rows("bursts", 0, 305))
    ]
    bursts[300:] = [r._replace(values={"x": 90.0}) for r in bursts[300:]]
    returned = rows("returned", 0, 300) + rows("returned", 2000, 2002, 90)
    for records in bursts, returned:
        assert list(map(len, keys_as_time_passes(clock, records, [1000, 3 * 3600]))) == [1, 0]


@pytest.mark.parametrize("has_series", [False, True])
def test_a_querys_episode_lapses_by_how_far_it_is_read_and_not_by_the_clock(clock, has_series):
    def keys_after(records, minute):
        progress = {"queries": [(("x", 60_000, ""), (0, 60_000 * minute))]}
        service.poll(records, 60.0 * minute, lambda key: True, progress)
        clock.now += 86_400
        return [labels["key"] for labels, _ in shown(service.metrics.registry)]

    with PolledService(
        KeyedMonitors(), exposure=Exposure(has_series, present=time.time)
    ) as service:
        assert keys_after(rows("a", 0, 300) + rows("a", 300, 301, 90), 300) == ["a"]
        assert keys_after([], 309) == ["a"]
        assert keys_after([], 310) == []
        assert keys_after(rows("a", 320, 321, 90), 320) == ["a"]


def test_the_sentence_follows_a_fault_that_grows_and_not_its_recovery():
    fault = [Record(HOST, 60.0 * n, {"x": x}) for n, x in enumerate((90.0, 180.0, 185.0, 0.0), 300)]
    registry, results = after(rows(HOST, 0, 300) + fault, exposure=Exposure(has_series=True))
    assert [alert.value for result in results for alert in result.alerts] == [90]
    ((labels, _),) = shown(registry, "alert_info")
    assert labels["summary"].startswith(f"{HOST}: x is 180, above the expected ")


def test_a_change_is_shown_while_it_is_recent(tmp_path, clock):
    records, state = rows("a", 0, 500) + rows("a", 500, 600, 30), tmp_path / "state"
    (change,) = [a for result in after(records)[1] for a in result.alerts if a.kind == "change"]
    after(records[: change.index + 5], state)
    for more, expected in (0, [change.severity]), (15, []):
        registry, _ = after(records[change.index + 5 :][:more], state)
        assert [x for labels, x in shown(registry) if labels["kind"] == "change"] == expected


def test_a_silence_is_shown_through_a_restart_until_the_key_returns(tmp_path, clock):
    options = {"state": tmp_path / "state", "silence": 300.0}
    after(rows(HOST, 0, 20) + rows("b", 0, 60), **options)
    silence = EPISODE | {"host": "a", "key": HOST, "view": "silence", "direction": "both"}
    assert shown(after([], **options)[0]) == [(silence, 10)]
    assert shown(after(rows(HOST, 60, 61), **options)[0]) == []


def test_readings_are_shown_on_request_and_are_the_same_from_a_backlog():
    records = rows(HOST, 0, 200)
    assert shown(after(records)[0], "series_score") == []
    registry, (*_, last) = after(records, exposure=Exposure(has_series=True))
    labels, numbers = {"host": "a", "key": HOST}, (records[-1].values["x"], *last.expected["x"])
    assert shown(registry, "series_score") == [(labels, last.score)]
    for name, number in zip(("value", "expected_low", "expected_high"), numbers, strict=True):
        assert shown(registry, f"series_{name}") == [(labels | {"feature": "x"}, number)]

    monitors = KeyedMonitors()
    monitors.keeps_readings = True
    backlog = Backlog(Checkpointer(monitors), lambda *_: None)
    for position, record in enumerate(records):
        list(backlog.update(position, [record]))
    backlog.flush()
    assert monitors.tracked[HOST].reading == (last.score, records[-1].values, last.expected)


def test_at_the_cap_the_gravest_alerts_stay_and_the_rest_are_counted():
    levels = {"a": 30, "b": 300, "c": 100}
    records = [r for k, x in levels.items() for r in rows(k, 0, 200) + rows(k, 200, 201, x)]
    registry, _ = after(records, exposure=Exposure(has_series=True, max_series=2))
    assert [labels["key"] for labels, _ in shown(registry)] == ["b", "c"]
    assert [labels["key"] for labels, _ in shown(registry, "series_score")] == ["a", "b"]
    assert [count for _, count in shown(registry, "omitted_series")] == [1, 1]


@pytest.mark.usefixtures("prometheus_installed")
def test_users_labels_stay_text_and_apart_from_ours():
    names = "key", "exported_key", "kind", "severity", "__name__", "a.b", "a-b", "a_b", "9", "", "é"
    labels = {name: f'"}} 1\n\\ {name}' for name in names}
    key = Series.of("k", labels, frozenset())
    registry, _ = after(rows(key, 0, 200) + rows(key, 200, 201, 90), None, Exposure(True))
    ((found, _),) = shown(registry)
    assert {name: found.pop(name) for name in ("key", *EPISODE)} == {"key": "k", **EPISODE}
    assert sorted(found.values()) == sorted(labels.values())
    assert found["exported_key"] == labels["exported_key"]
    subprocess.run(["promtool", "check", "metrics"], input=generate_latest(registry), check=True)
