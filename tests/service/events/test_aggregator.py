"""Events to intervals: against plain grouping, with odd clocks, and through crashes."""

import random
from collections import defaultdict
from statistics import fmean

import numpy as np
import pytest

from streamapt.records import Record, RecordError
from streamapt.service.events.aggregator import FAR_AHEAD, MOST_EMPTY, Aggregator
from streamapt.service.events.options import Every
from streamapt.service.kafka.events import EventCheckpointer
from streamapt.service.keys import snapshots
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.monitors import KeyedMonitors
from tests.service.events.traffic import MINUTES, START, requests

EVERY = Every(60.0, 5.0, ("bytes",), ("latency",))
EVENTS = [
    Record(x["host"], x["time"], {"latency": x["latency"], "bytes": float(x["bytes"])})
    for x in requests(20)
]


def closed_by(aggregator, events):
    return [x for key, time, values in events for x in aggregator.add(key, time, values.items())]


def counts(*events, lateness=0.0, **limits):
    """Each closed interval's key, end and count, for events that are a key and a time."""
    aggregator = Aggregator(Every(1.0, lateness), **{"max_keys": 9, "key_idle": 100} | limits)
    closed = closed_by(aggregator, [(key, time, {}) for key, time in events])
    return [(key, time, values["count"]) for key, time, values in closed], aggregator.outcomes


def test_intervals_are_the_events_grouped_by_key_and_minute():
    groups = defaultdict(list)
    for key, time, values in EVENTS:
        groups[key, time // 60 * 60 + 60].append(values)
    aggregator = Aggregator(EVERY, 100, 100)
    closed = closed_by(aggregator, EVENTS) + aggregator.finish()
    ends = [START + 60 * n for n in range(1, MINUTES + 1)]
    keys = "web-1", "web-1|latency", "web-2", "web-2|latency"
    assert [record[:2] for record in closed] == [(key, end) for end in ends for key in keys]
    for key, end, values in closed:
        group = groups[key.removesuffix("|latency"), end]
        if "count" in values:
            mean = {"bytes": pytest.approx(fmean(x["bytes"] for x in group))} if group else {}
            assert values == {"count": len(group), **mean}
        elif end > START + 60 * 20:  # The buckets are chosen by then.
            bounds, found = values["latency"][:2]
            places = np.searchsorted(bounds, [x["latency"] for x in group])
            assert list(found) == np.bincount(places, minlength=len(bounds)).tolist()
    assert (aggregator.outcomes, aggregator.n_open) == ({"counted": len(EVENTS)}, 0)


def test_an_event_is_late_only_once_the_lateness_has_passed():
    events = [("a", time) for time in (0.5, 1.4, 0.9, 1.5, 0.8, 2.5)]
    assert counts(*events, lateness=0.5) == ([("a", 1, 2), ("a", 2, 2)], {"counted": 5, "late": 1})


def test_a_key_that_stops_gets_its_zeros_from_the_others_and_then_is_gone():
    closed, _ = counts(("b", 0), *(("a", time) for time in range(2 * MOST_EMPTY)), ("b", 2880))
    assert [count for key, _, count in closed if key == "b"] == [1] + [0] * MOST_EMPTY


def test_a_gap_gives_zeros_once_a_second_event_confirms_it():
    far = FAR_AHEAD + 5
    assert counts(("a", 0), ("a", far))[0] == []
    closed, _ = counts(("a", 0), ("a", far), ("a", far + 1))
    assert [count for _, _, count in closed] == [1] + [0] * (far - 1) + [1]


def test_a_wild_time_closes_nothing():
    events = ("a", 0), ("b", 0), ("a", 4e9), ("a", 0.5), ("b", 0.5), ("b", 1)
    assert counts(*events) == ([("a", 1, 2), ("b", 1, 2)], {"counted": 5, "bad_time": 1})


def test_a_key_whose_clock_was_wild_starts_again_and_harms_no_other():
    events = [("a", 0), ("b", 0), ("a", 4e9), ("a", 4e9)]
    events += [(key, n / 10) for n in range(201) for key in "ba"]
    closed, outcomes = counts(*events)
    assert [count for key, _, count in closed if key == "b"] == [11] + [10] * 19
    assert closed[-20:] == [(key, end, 10) for end in range(11, 21) for key in "ab"]
    assert outcomes["late"] == 99


def test_keys_one_after_the_other_or_hours_apart_keep_their_own_time():
    in_turn = [(key, time) for key in "ab" for time in range(5)]
    apart = [(key, time + ahead) for time in range(5) for key, ahead in (("a", 0), ("b", 9000))]
    for events in in_turn, apart:
        closed, outcomes = counts(*events)
        assert ([count for _, _, count in closed], outcomes) == ([1] * 8, {"counted": 10})


@pytest.mark.parametrize(("last", "n_open"), [(119, 0), (110, 51), (60, 1)])
def test_the_last_interval_is_scored_only_if_the_input_finishes_it(last, n_open):
    aggregator = Aggregator(Every(60.0, 300.0), 9, 100)
    assert closed_by(aggregator, [(None, time, {}) for time in range(last + 1)]) == []
    assert [x.values["count"] for x in aggregator.finish()] == [60] * (1 + (n_open == 0))
    assert aggregator.n_open == n_open


def test_at_the_limit_only_an_idle_key_makes_room():
    with pytest.raises(RecordError, match="raise --max-keys"):
        counts(("a", 0), ("b", 99), max_keys=1)
    assert counts(("a", 0), ("b", 100), ("b", 101), max_keys=1)[0] == [("b", 101, 1)]


def test_each_feature_can_have_its_own_key():
    aggregator = Aggregator(Every(1.0, 0.0, ("x", "count"), ("x",), per_column=True), 9, 100)
    closed = closed_by(aggregator, [("a", time, {"x": 1.0, "count": 2.0}) for time in (0, 1)])
    assert [x.key for x in closed] == ["a|count", "a|mean count", "a|x", "a|x|distribution"]


def test_what_is_kept_does_not_grow_with_the_events():
    rng, aggregator, sizes = random.Random(0), Aggregator(EVERY, 9, 100), []
    for n_events in 1000, 30_000:
        for _ in range(n_events):
            aggregator.add("a", 30.0, [("latency", rng.lognormvariate(0, 1)), ("bytes", 1.0)])
        sizes.append(len(repr(aggregator._keys)))
    assert sizes[1] < 1.1 * sizes[0]


def test_a_checkpointer_goes_on_exactly_from_any_commit(monkeypatch):
    monkeypatch.setattr(snapshots, "MIN_REPLAY", 700)
    monkeypatch.setattr(snapshots, "REPLAY_PER_KEY", 1)
    monkeypatch.setattr(snapshots, "BUDGET_BYTES", 1)  # one snapshot in each commit

    def run(crashes):
        rng, store, scores, start, position = random.Random(1), {}, defaultdict(list), 0, 0
        while True:
            checkpointer = EventCheckpointer(KeyedMonitors(), Aggregator(EVERY, 100, 100))
            for name, entry in store.items():
                checkpointer.load(name, entry)
            backlog = Backlog(checkpointer, lambda *_: None, keeps_order=True)
            for at in range(start, position):
                backlog.replay(at, checkpointer.add([EVENTS[at]])[0])
            backlog.flush()
            checkpointer.finish_replay()
            backlog = Backlog(
                checkpointer, lambda key, run, _: scores[key].extend(run), keeps_order=True
            )
            while position < len(EVENTS):
                checkpointer.take_snapshots(position, max_age=3600)
                store |= checkpointer.take_writes()
                start = checkpointer.replay_from(position)
                assert position - start < 1500
                if crashes and rng.random() < 0.2:
                    break
                for at in range(position, position := min(position + 77, len(EVENTS))):
                    for record, result in backlog.update(at, checkpointer.add([EVENTS[at]])[0]):
                        scores[record.key].append(result.score)
                backlog.flush()
            else:
                return scores, {
                    k: x.monitor.to_bytes() for k, x in checkpointer.monitors.tracked.items()
                }

    scores, monitors = run(crashes=False)
    assert [sum(map(bool, each)) > 20 for each in scores.values()] == [True] * 4
    assert run(crashes=True) == (scores, monitors)
