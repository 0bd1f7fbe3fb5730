"""Snapshots restore exactly, refuse damage, and keep opening."""

import copy
import pickle
import struct

import numpy as np
import pytest

from benchmarks import streams
from streamapt import Monitor, SnapshotError
from streamapt.detect.store import snapshot
from tests.detect import stored
from tests.detect.watching import noise


@pytest.fixture(scope="module")
def data():
    monitor = Monitor(window=64, categorical=["status"])
    for x, time in stored.observations(200):
        monitor.update(x, time)
    return monitor.to_bytes()


@pytest.mark.parametrize("every", [1, 97, 1000])
def test_a_restored_monitor_continues_bit_for_bit(every):
    steady = Monitor(window=256, categorical=["status"])
    restored, kinds = copy.deepcopy(steady), set()
    for k, (x, time) in enumerate(stored.observations(1200)):
        x["load"] += 30 * (k >= 1010)
        x["status"] = x["status"] if k < 500 else f"code-{k % 200}"
        if k % every == 0:
            restored = Monitor.from_bytes(restored.to_bytes())
        result = steady.update(x, time)
        assert restored.update(x, time) == result
        kinds |= {alert.kind for alert in result.alerts}
    assert {"point", "change"} <= kinds
    assert restored.to_bytes() == steady.to_bytes()


def test_a_pickled_monitor_continues_to_the_same_shape_alert():
    values, monitor = streams.changed("narrow 10% mode", 0, 3000), Monitor()
    monitor.update_many(values[:3100])
    twin = pickle.loads(pickle.dumps(monitor))
    alerts = monitor.update_many(values[3100:]).alerts
    assert "shape" in {alert.kind for alert in alerts}
    assert twin.update_many(values[3100:]).alerts == alerts


def test_budgets_may_change_on_restore_but_not_the_window(data):
    monitor = Monitor.from_bytes(data, alpha=1e-6, direction="up", window=64)
    assert monitor.options | {"alpha": 1e-6, "direction": "up"} == monitor.options
    assert monitor.n_seen == 200
    assert not monitor.update({"latency": -1e6}).alerts
    with pytest.raises(ValueError, match="learned with window=64"):
        Monitor.from_bytes(data, window=128)


def test_every_truncation_is_refused(data):
    for length in [*range(40), *range(40, len(data), 199), len(data) - 1]:
        with pytest.raises(SnapshotError, match="truncated"):
            Monitor.from_bytes(data[:length])


def test_every_flipped_bit_is_refused(data):
    for at in [*range(40), *range(40, len(data), 53), len(data) - 1]:
        damaged = bytearray(data)
        damaged[at] ^= 1 << at % 8
        with pytest.raises(SnapshotError):
            Monitor.from_bytes(bytes(damaged))


def test_other_bytes_are_refused(data):
    newer = data[:4] + struct.pack("<H", snapshot.VERSION + 1) + data[6:]
    for other, cause in [
        (newer, "newer than"),
        (pickle.dumps({}), "not a streamapt snapshot"),
        (data + b"\n", "corrupt"),
    ]:
        with pytest.raises(SnapshotError, match=cause):
            Monitor.from_bytes(other)


@pytest.mark.parametrize(
    "change",
    [
        {"options": None},
        {"options": {"window": 128}},
        {"options": {"window": 2**40}},
        {"options": {"colour": "red"}},
        {"features": {"names": ["a", "a", "b"], "labels": []}},
        {"features": {"names": [1, 2, 3], "labels": []}},
        {"features": {"names": ["load", "status", "latency"], "labels": [[["ok", "x", 0]]]}},
        {"features": {"names": [str(k) for k in range(1000)], "labels": []}},
    ],
)
def test_a_wrong_header_under_a_right_checksum_is_refused(data, change):
    _, header, content = snapshot.unpack(data)
    with pytest.raises(SnapshotError, match="corrupt"):
        Monitor.from_bytes(snapshot.pack(header | change, [np.frombuffer(content, np.uint8)]))


@pytest.mark.parametrize("wrong", [10**6, -1])
@pytest.mark.parametrize(
    "counter", [lambda state: state.features["fit"]["prior"], lambda state: state.trees["count"]]
)
def test_wrong_counters_under_a_right_checksum_are_refused(counter, wrong):
    monitor = Monitor(window=64)
    monitor.update_many(noise(100))
    counter(monitor._state)[:] = wrong
    with pytest.raises(SnapshotError, match="out of range"):
        Monitor.from_bytes(monitor.to_bytes())


def test_an_absurd_category_code_under_a_right_checksum_does_no_harm(data):
    monitor = Monitor.from_bytes(data)
    monitor._state.rings[:] = 1e300
    restored = Monitor.from_bytes(monitor.to_bytes())
    refits = restored.n_refits
    while restored.n_refits == refits:
        assert np.isfinite(restored.update({"status": "ok"}).score)
    assert 64 in restored._state.trees["count"][:, 1]


@pytest.mark.parametrize("version", [1, 2])
def test_a_pickled_result_keeps_the_views_of_its_release(version):
    path = stored.FIXTURES / f"result_{version}.pickle"
    result, shares, expected = pickle.loads(path.read_bytes())
    for each in (result, pickle.loads(pickle.dumps(result))):
        assert (each.shares, each.expected, each.ended) == (shares, expected, None)
        assert [alert.index for alert in each.alerts] == [300]


@pytest.mark.parametrize("version", range(1, snapshot.VERSION + 1))
def test_every_released_format_opens_whole(version):
    monitor = Monitor.from_bytes((stored.FIXTURES / f"monitor_{version}.snapshot").read_bytes())
    anomalies, drift = pickle.loads((stored.FIXTURES / f"river_{version}.pickle").read_bytes())
    assert (monitor.n_seen, monitor.features) == (stored.LEARNED, ("load", "status", "latency"))
    assert (anomalies.window, drift.run_length) == (256, 5000)

    *_, (x, time) = stored.observations(stored.LEARNED + 1)
    for odd in {"latency": 200 - x["latency"] - 25}, {"status": "unheard of"}, {"load": 60.0}:
        assert monitor.score(x | odd, time) > monitor.score(x, time) + 0.5
        assert anomalies.score_one(x | odd | {"time": time}) > anomalies.score_one(
            x | {"time": time}
        )
    low, high = monitor.update(x, time).expected["latency"]
    assert low < x["latency"] < high < low + 15
    drifts = []
    for load in range(30, 50):
        drift.update(load)
        drifts.append(drift.drift_detected)
    assert any(drifts)
