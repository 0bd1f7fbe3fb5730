"""The monitor's interface: options, batches, peeking and limits."""

import json

import numpy as np
import pytest

from benchmarks import streams
from streamapt import Monitor
from streamapt.detect import MAX_FEATURES
from tests.detect.watching import noise


def eventful(n_features):
    """A daily cycle with gaps, a spike and a change, whose last column starts late."""
    values = np.column_stack(
        [streams.stationary("daily cycle", 3000, k)[0] for k in range(n_features)]
    )
    values[np.random.default_rng(0).random(values.shape) < 0.02] = np.nan
    values[:300, -1] = np.nan
    values[1500] = 80
    values[2500:, 0] += 10
    return values


@pytest.mark.parametrize("n_features", [1, 3])
def test_update_many_equals_the_loop(n_features):
    values, times = eventful(n_features), streams.times(3000)
    one, many, pieces = Monitor(), Monitor(), Monitor()
    results = [one.update(row, time) for row, time in zip(values, times, strict=True)]
    batch = many.update_many(values, times)
    for start in range(0, 3000, 700):
        pieces.update_many(values[start : start + 700], times[start : start + 700])
    assert batch.score.tolist() == [result.score for result in results]
    assert batch.p_value.tolist() == [result.p_value for result in results]
    assert batch.alerts == [alert for result in results for alert in result.alerts]
    assert {"point", "change"} <= {alert.kind for alert in batch.alerts}
    assert tuple(batch.expected[2000, 0]) == results[2000].expected[0]
    assert one.to_bytes() == many.to_bytes() == pieces.to_bytes()


def test_score_peeks_and_changes_nothing():
    plain, peeking = Monitor(), Monitor()
    for k, (row, time) in enumerate(zip(eventful(2), streams.times(3000), strict=True)):
        peeked = peeking.score(row, time)
        if k % 3 == 1:
            peeking.score({"0": 5.0, "stranger": 1.0}, time)
        if k % 3 == 2:
            peeking.score(row, time + 40_000)
        result = plain.update(row, time)
        assert peeking.update(row, time) == result
        assert peeked == result.score
    assert peeking.to_bytes() == plain.to_bytes()


def test_warming_up():
    batch = Monitor().update_many(noise(100))
    assert (batch.score[:64] == 0).all() and (batch.p_value[:64] == 1).all()
    assert np.isnan(batch.expected[:64]).all()
    assert (batch.score[64:] > 0).all() and np.isfinite(batch.expected[64:]).all()


@pytest.mark.parametrize("window", [64, 500, 2048, 20_000])
def test_it_refits_with_no_gap_in_bounded_memory(window):
    monitor = Monitor(window=window)
    monitor.update(0.0)
    size = monitor.nbytes
    values = np.append(noise(25_000), 30)
    batch = monitor.update_many(values)
    assert monitor.n_refits > 90
    assert (batch.score[64:] > 0).all()
    assert batch.alerts[-1].index == 25_001
    assert monitor.nbytes == size


def test_a_full_monitor_is_small():
    monitor = Monitor()
    monitor.update_many(*streams.stationary("daily cycle", 10_000, 0))
    assert monitor.nbytes < 400_000
    assert len(monitor.to_bytes()) < 150_000


def test_alerts_are_plain_data():
    alerts = Monitor().update_many(eventful(2), streams.times(3000)).alerts
    assert {"point", "change"} <= {alert.kind for alert in alerts}
    for alert in alerts:
        assert json.loads(json.dumps(alert.to_dict(), allow_nan=False))["index"] == alert.index


def test_an_empty_batch_and_a_list_with_stray_text():
    monitor = Monitor()
    assert monitor.update_many([]).score.shape == (0,)
    monitor.update_many([1.5, "oops", None, 2.5])
    assert (monitor.n_seen, monitor.n_skipped, monitor.features) == (4, 2, ("value",))


@pytest.mark.parametrize(
    "option, value",
    [
        ("alpha", 0),
        ("alpha", 1.5),
        ("alpha", float("nan")),
        ("alpha", "0.1"),
        ("run_length", 0),
        ("run_length", float("inf")),
        ("direction", "sideways"),
        ("window", 10),
        ("window", 100.5),
        ("window", 10**9),
    ],
)
def test_a_bad_option_is_named(option, value):
    with pytest.raises(ValueError, match=option):
        Monitor(**{option: value})


@pytest.mark.parametrize(
    "call, error, cause",
    [
        (lambda m: m.update(1.0, time="noon"), TypeError, "time must be"),
        (lambda m: m.update(dict.fromkeys(range(MAX_FEATURES), 1.0)), ValueError, "1001 distinct"),
        (lambda m: m.update_many(np.ones((2, MAX_FEATURES))), ValueError, "1001 distinct"),
        (lambda m: m.update_many(np.ones((2, 2, 2))), ValueError, "one or two axes"),
        (lambda m: m.update_many([1, 2], times=[1]), ValueError, "2 rows of values"),
        (lambda m: m.update_many([[1, 2]], names=["a", "a"]), ValueError, "distinct names"),
    ],
)
def test_a_bad_call_is_named_and_changes_nothing(call, error, cause):
    monitor = Monitor()
    monitor.update_many(noise(100))
    before = monitor.to_bytes()
    with pytest.raises(error, match=cause):
        call(monitor)
    assert monitor.to_bytes() == before
