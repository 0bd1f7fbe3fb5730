"""The key limit, and exact recovery from snapshots that trail."""

import dataclasses
import json
import math
import random
from collections import defaultdict
from contextlib import suppress
from functools import partial
from itertools import count

import pytest

from streamapt import Monitor
from streamapt.records import Record, RecordError
from streamapt.records.record import Series
from streamapt.service.keys import snapshots
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.ends import events_of
from streamapt.service.keys.monitors import MAX_ALERT_BYTES, KeyedMonitors, encode_alert
from streamapt.service.keys.snapshots import Checkpointer


def record(key, time, **values):
    return Record(key, time, values or {"x": 1.0})


def refusal(monitors, refused):
    with pytest.raises(RecordError) as caught:
        monitors.update(refused)
    return caught.value.reason


def test_at_the_limit_only_an_idle_key_makes_room():
    monitors = KeyedMonitors(max_keys=2, key_idle=100)
    for key, time in [("a", 0), ("b", 10), ("a", 50)]:
        monitors.update(record(key, time))
    assert refusal(monitors, record("c", 109)) == "key_limit"
    monitors.update(record("c", 110))
    assert list(monitors.tracked) == ["a", "c"]


def test_each_feature_takes_a_place():
    monitors = KeyedMonitors(max_keys=3)
    monitors.update(record("a", 0, x=1.0, y=1.0, z=1.0))
    assert refusal(monitors, record("b", 0)) == "key_limit"
    monitors.update(record("a", 0, x=1.0, new=1.0))
    monitor = monitors.tracked["a"].monitor
    assert (monitors.places, monitor.n_seen, monitor.n_skipped) == (3, 2, 1)


def test_a_wild_time_costs_one_key_and_blocks_no_other():
    monitors = KeyedMonitors(max_keys=3, key_idle=100)
    for key, time in [("a", 0), ("b", 0), ("c", 0), ("wild", 4e9), ("b", 1), ("c", 1), ("d", 1)]:
        monitors.update(record(key, time))
    assert list(monitors.tracked) == ["b", "c", "d"]


def test_a_huge_alert_is_cut_to_fit_a_message():
    monitor, rng = Monitor(), random.Random(0)
    for _ in range(300):
        monitor.update(rng.gauss())
    alert = monitor.update(1e9).alerts[0]
    huge = dataclasses.replace(alert, value="é" * 10**6, features=("f" * 1000,) * 1000)
    encoded = encode_alert("a", huge)
    assert len(encoded) <= MAX_ALERT_BYTES
    assert json.loads(encoded)["index"] == json.loads(encode_alert("a", alert))["index"] == 300


def outcome(update, *arguments):
    try:
        result = update(*arguments)
    except RecordError as error:
        return error.reason
    return result.score, tuple(result.alerts)


@pytest.mark.parametrize("seed", range(4))
def test_recovery_is_exact_while_keys_come_go_and_are_refused(seed, monkeypatch):
    monkeypatch.setattr(snapshots, "BUDGET_BYTES", 1)  # one snapshot a commit
    rng, limits = random.Random(seed), {"max_keys": 7, "key_idle": 25}
    log = []
    for time in range(1500):
        key = rng.choice(["a", None]) if rng.random() < 0.6 else f"k{rng.randrange(12)}"
        names = ["x"] if rng.random() < 0.97 else ["x", rng.choice("yz")]
        log.append(Record(key, time, {name: rng.gauss() for name in names}))
    reference = KeyedMonitors(**limits)
    checkpointer, store, outcomes, expired = Checkpointer(KeyedMonitors(**limits)), {}, set(), 0

    for position, item in enumerate(log):
        expected = outcome(reference.update, item)
        assert outcome(checkpointer.update, position, item) == expected
        outcomes.add(expected)
        if rng.random() < 0.1:
            end = position + 1
            checkpointer.take_snapshots(end, max_age=rng.choice([0, 1e9]))
            store = {
                key: entry for key, entry in (store | checkpointer.take_writes()).items() if entry
            }
            expired += checkpointer.take_expired_count()
            if rng.random() < 0.4:
                start, checkpointer = (
                    checkpointer.replay_from(end),
                    Checkpointer(KeyedMonitors(**limits)),
                )
                for key, entry in store.items():
                    checkpointer.load(key, entry)
                for replayed in range(start, end):
                    checkpointer.replay(replayed, log[replayed])
                checkpointer.finish_replay()
                assert contents(checkpointer.monitors) == contents(reference)
    assert expired > 0
    assert "key_limit" in outcomes


@pytest.mark.parametrize("limits", [{}, {"max_keys": 5, "key_idle": 10}])
def test_a_backlog_gives_the_results_of_one_record_at_a_time(limits):
    rng, options = random.Random(0), {"alpha": 0.02, "categorical": ["c"]}
    reference, checkpointer = (
        KeyedMonitors(options, **limits),
        Checkpointer(KeyedMonitors(options, **limits)),
    )
    expected, actual, held = defaultdict(list), defaultdict(list), 0

    def collect(results, key, scores, alerts):
        results[key, "scores"] += scores
        results[key, "alerts"] += alerts

    def apply(results, update, item):
        with suppress(RecordError):
            result = update(item)
            collect(results, item.key, [result.score], events_of(result))

    backlog = Backlog(checkpointer, partial(collect, actual))
    for position in range(6000):
        x, y = rng.gauss() + 1000 * (position % 499 == 0), rng.gauss()
        odd = [{"y": y, "x": x}, {"x": None}, {"x": math.inf}, {"x": x, "c": "7"}, {}]
        values = rng.choice(odd) if rng.random() < 0.05 else {"x": x}
        key = rng.choices("abcdef", [40, 20, 4, 1, 1, 1])[0]
        if key == "b":  # Its source starts to say that "x" is a counter.
            key = Series.of(key, {}, frozenset("x" if position > 3000 else ""))
        item = Record(key, None if rng.random() < 0.01 else float(position), values)
        apply(expected, reference.update, item)
        is_row = type(key) is str and item.time is not None and set(values) in ({"x"}, {"x", "y"})
        if is_row and None not in values.values():
            row = key, tuple(values), (item.time, *values.values())
            is_held = backlog.hold_row(position, row)
        else:
            is_held = backlog.hold(position, item)
        if is_held:
            held += 1
        else:
            apply(actual, partial(checkpointer.update, position), item)
        if rng.random() < 0.005:
            backlog.flush()
    backlog.flush()
    assert held > 3000
    assert expected["a", "alerts"]
    assert actual == expected
    assert contents(checkpointer.monitors) == contents(reference)


@pytest.mark.parametrize("seed", range(4))
def test_recovery_is_exact_when_a_message_has_many_records(seed, monkeypatch):
    monkeypatch.setattr(snapshots, "BUDGET_BYTES", 1)
    rng, limits = random.Random(seed), {"max_keys": 6, "key_idle": 12}
    times = count()
    log = [
        [
            record(rng.choice("aabbcdefghij"), float(next(times)), x=rng.gauss())
            for _ in range(rng.randrange(9))
        ]
        for _ in range(200)
    ]
    checkpointer, store, n_refused, n_expired = Checkpointer(KeyedMonitors(**limits)), {}, 0, 0
    backlog = Backlog(checkpointer, lambda *_: None)
    for end, records in enumerate(log, 1):
        results = [result for _, result in backlog.update(end - 1, records)]
        n_refused += sum(isinstance(result, RecordError) for result in results)
        if rng.random() < 0.2:
            backlog.flush()
            checkpointer.take_snapshots(end, max_age=rng.choice([0, 1e9]))
            store = {
                key: entry for key, entry in (store | checkpointer.take_writes()).items() if entry
            }
            n_expired += checkpointer.take_expired_count()
            start, before = checkpointer.replay_from(end), contents(checkpointer.monitors)
            checkpointer = Checkpointer(KeyedMonitors(**limits))
            backlog = Backlog(checkpointer, lambda *_: None)
            for key in sorted(store, key=str, reverse=True):
                checkpointer.load(key, store[key])
            for position in range(start, end):
                backlog.replay(position, log[position])
            backlog.flush()
            checkpointer.finish_replay()
            assert contents(checkpointer.monitors) == before
    assert min(n_refused, n_expired) > 10


def test_a_snapshot_is_due_after_many_records_however_few_their_messages():
    checkpointer = Checkpointer(KeyedMonitors())
    backlog = Backlog(checkpointer, lambda *_: None)
    for position, (size, replay_from) in enumerate([(10, 0), (snapshots.MIN_REPLAY, 2)]):
        list(backlog.update(position, [record("a", 0.0)] * size))
        backlog.flush()
        checkpointer.take_snapshots(position + 1, max_age=1e9)
        assert checkpointer.replay_from(position + 1) == replay_from


def contents(monitors):
    return [
        (key, tracked.last_seen, tracked.places, tracked.monitor.to_bytes())
        for key, tracked in monitors.tracked.items()
    ]
