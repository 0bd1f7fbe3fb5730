"""Keys and features that stop reporting."""

import json
import random
from collections import defaultdict
from functools import partial

import pytest

from streamapt.durations import DAY, HOUR, MINUTE, WEEK
from streamapt.records import Record, RecordError
from streamapt.records.record import Series
from streamapt.service.keys import snapshots
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.ends import events_of
from streamapt.service.keys.monitors import KeyedMonitors, encode_alert
from streamapt.service.keys.overrides import Override
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.silence.cadence import Cadence

MONDAY = 1_700_438_400.0


def overdue(times):
    """The starts of the gaps that a cadence takes for silences."""
    cadence = Cadence.at(times[0])
    return [cadence.previous for time in times[1:] if cadence.observe(time)]


def office(rng, weeks, step):
    """Weekdays from about nine to about six, with summer time from the fourth week on."""
    for day in range(7 * weeks):
        midnight = MONDAY + day * DAY - HOUR * (day >= 21)
        start, end = (midnight + hour * HOUR + rng.uniform(-5, 5) * MINUTE for hour in (9, 18))
        if day % 7 < 5:
            yield from range(int(start), int(end), step)


@pytest.mark.parametrize("step", [60, 600, 3600])
def test_nights_and_weekends_are_learned_from_the_first_of_each(step):
    times = list(office(random.Random(0), 6, step))
    assert {(start - MONDAY) // DAY for start in overdue(times)} <= {0, 4}

    wednesday = MONDAY + 5 * WEEK + 2 * DAY
    for hours in (10, 16), (0, 24):
        start, end = (wednesday + hour * HOUR for hour in hours)
        found = overdue([time for time in times if not start < time < end])
        assert found[-1] == max(time for time in times if time <= start)


def test_random_arrivals_are_hardly_ever_overdue():
    rng, found = random.Random(0), 0
    for _ in range(20):
        times = [MONDAY]
        for _ in range(3000):
            times.append(times[-1] + rng.expovariate(1 / 300))
        found += len(overdue(times))
    assert found <= 2


def test_one_outage_teaches_nothing_but_a_slower_pace_is_learned():
    steady = [MONDAY + 60 * n for n in range(10_000) if not 5000 < n < 5600 and not 6450 < n < 6460]
    assert overdue(steady) == [MONDAY + 60 * 5000, MONDAY + 60 * 6450]
    slower = [MONDAY + 60 * n for n in range(5000) if n < 1000 or n % 10 == 0]
    assert 1 <= len(overdue(slower)) <= 3


def silences(records, limit="auto"):
    monitors, found = KeyedMonitors(silence=limit), []
    for record in records:
        monitors.update(record)
        found += [(key, a.features, a.since_time, a.time) for key, a in monitors.silenced]
    return found


def fleet(is_there=lambda key, n: True, clock=lambda key, n: 60.0 * n):
    return [
        Record(key, clock(key, n), {"x": 1.0, "y": 2.0})
        for n in range(120)
        for key in "abc"
        if is_there(key, n)
    ]


@pytest.mark.parametrize(("limit", "wait"), [("auto", 240), (60.0, 60), (900.0, 900)])
@pytest.mark.parametrize("order", ["time", "key"])
def test_each_silence_is_one_alert_however_the_rows_are_sorted(limit, wait, order):
    records = fleet(lambda key, n: key != "b" or n <= 30 or 60 <= n <= 80)
    assert silences(sorted(records, key=lambda record: getattr(record, order)), limit) == [
        ("b", ("x", "y"), 1800, 1800 + wait),
        ("b", ("x", "y"), 4800, 4800 + wait),
    ]


def test_a_key_that_dies_while_the_whole_input_is_away_is_found():
    found = silences(fleet(lambda key, n: n <= 30 or (n > 90 and key != "b")))
    assert sorted(found) == [(key, ("x", "y"), 1800, 2040) for key in "abc"]


@pytest.mark.parametrize("missing", [{}, {"y": None}, {"y": float("nan")}])
def test_a_feature_falls_silent_alone_and_a_rare_one_does_not(missing):
    def values(n):
        rare = {"z": 1.0} if n % 10 == 5 else {}
        return {"x": 1.0} | (missing if 200 < n < 250 else {"y": 1.0}) | rare

    records = [Record("a", 60.0 * n, values(n)) for n in range(400) if not 300 < n < 350]
    assert silences(records) == [
        ("a", ("y",), 12_000, 12_240),
        ("a", ("x", "z", "y"), 18_000, 18_240),
    ]


@pytest.mark.parametrize("limit", ["auto", 300.0])
@pytest.mark.parametrize(
    "error",
    [lambda n: 4e9 * (n == 50), lambda n: -1e9 * (n == 50), lambda n: HOUR, lambda n: -HOUR],
    ids=["far future", "far past", "ahead", "behind"],
)
def test_one_keys_bad_clock_silences_no_other_and_hides_no_silence(limit, error):
    records = fleet(
        lambda key, n: key != "c" or n <= 100, lambda key, n: 60.0 * n + (key == "a") * error(n)
    )
    assert [(key, since) for key, _, since, _ in silences(records, limit) if key != "a"] == [
        ("c", 6000)
    ]


def test_records_that_come_in_batches_stop_raising_alerts():
    records = [
        Record(key, 600.0 * batch + 60 * n, {"x": 1.0})
        for batch in range(30)
        for key in "ab"
        for n in range(10)
    ]
    assert max(since for _, _, since, _ in silences(records)) < 600 * 6


@pytest.mark.parametrize("limit", ["auto", 400.0])
@pytest.mark.parametrize("seed", range(2))
def test_a_backlog_and_its_recoveries_give_the_alerts_of_a_scan(limit, seed, monkeypatch):
    monkeypatch.setattr(snapshots, "BUDGET_BYTES", 1)
    rng, away, log = random.Random(seed), set(), []
    for step in range(400):
        away ^= {part for key in "abcde" for part in (key, key + "y") if rng.random() < 0.03}
        for key in sorted(set("abcde") - away):
            values = {"x": rng.gauss() + 99 * (rng.random() < 0.02), "y": 1.0}
            if key + "y" in away:
                del values["y"]
            time = 60.0 * step - 500 * (rng.random() < 0.01)
            log.append(Record(Series.of(key, {"host": key}, frozenset()), time, values))
    fresh = partial(KeyedMonitors, max_keys=8, key_idle=900, silence=limit)
    reference, expected, actual = fresh(), defaultdict(list), defaultdict(list)

    def collect(found, key, _, alerts):
        for alert in alerts:
            found[key].append(json.loads(encode_alert(key, alert)))

    def as_row(record):
        return record.key, tuple(record.values), (record.time, *record.values.values())

    checkpointer, store = Checkpointer(fresh()), {}
    backlog = Backlog(checkpointer, partial(collect, actual))
    for end, record in enumerate(log, 1):
        try:
            alerts = events_of(reference.update(record))
        except RecordError:
            pass
        else:
            for key, alert in [*reference.silenced, *((record.key, alert) for alert in alerts)]:
                collect(expected, key, [], [alert])
        is_held = end % 2 and backlog.hold_row(end - 1, as_row(record))
        for _, result in () if is_held else backlog.update(end - 1, [record]):
            collect(
                actual, record.key, [], [] if isinstance(result, RecordError) else events_of(result)
            )
        if rng.random() < 0.02:
            backlog.flush()
            checkpointer.take_snapshots(end, max_age=rng.choice([0, 1e9]))
            store = {
                name: entry for name, entry in (store | checkpointer.take_writes()).items() if entry
            }
            start, checkpointer = checkpointer.replay_from(end), Checkpointer(fresh())
            for name in rng.sample(list(store), len(store)):
                checkpointer.load(name, store[name])
            muted = Backlog(checkpointer, lambda *_: None)
            for position in range(start, end):
                if not (position % 3 and muted.replay_row(position, as_row(log[position]))):
                    muted.replay(position, [log[position]])
            muted.flush()
            checkpointer.finish_replay()
            backlog = Backlog(checkpointer, partial(collect, actual))
    backlog.flush()
    assert actual == expected
    quiet = [alert for key in actual for alert in actual[key] if alert.get("views") == ["silence"]]
    assert len(quiet) > 10
    assert all(alert["labels"] == {"host": alert["key"]} for alert in quiet)


def test_a_silence_is_worded_in_its_keys_zone():
    in_tokyo = [Override({"timezone": "Asia/Tokyo"}, {}, "tokyo")]
    monitors = KeyedMonitors(silence=300.0, overrides=in_tokyo)
    for time in 0.0, 3600.0:
        monitors.update(Record("tokyo", time, {"x": 1.0}))
    ((_, alert),) = monitors.silenced
    assert "since 1970-01-01 09:00" in alert.message
