"""What the metrics say, and when."""

import socket
from contextlib import ExitStack

import pytest
from prometheus_client import generate_latest

from streamapt.records import Record, RecordError
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.local.service import LocalService
from streamapt.service.metrics import endpoints
from streamapt.service.metrics.collector import PEAK_SECONDS, TOP_KEYS, RecentPeaks
from tests.service.processes import free_port, get, samples, wait_for
from tests.service.streams import stream


def test_totals_match_the_results_and_start_again_after_a_restart(tmp_path):
    monitors, results = KeyedMonitors(), []
    with LocalService(monitors, tmp_path / "state") as service:
        for key, payload in stream(n_keys=2, steps=1200):
            results.append(service.update(Record(key, payload["ts"], payload["cpu"])))
        service.update(Record("host-0", None, {"load": None}))
        service.reject(RecordError("too_deep", ""))
    page = generate_latest(service.metrics.registry).decode()

    scores = [result.score for result in results]
    for bound, count in samples(page, "streamapt_score_bucket").items():
        assert count == sum(score <= float(bound) for score in scores)
    assert samples(page, "streamapt_score_sum")[""] == pytest.approx(sum(scores))
    assert max(samples(page, "streamapt_key_score").values()) == max(scores)
    kinds = [alert.kind for result in results for alert in result.alerts]
    assert samples(page, "streamapt_alerts_total") == {
        kind: kinds.count(kind) for kind in ("point", "shape", "change")
    }
    outcomes = {name: n for name, n in samples(page, "streamapt_records_total").items() if n}
    assert outcomes == {"scored": 2400, "no_values": 1, "too_deep": 1}
    assert samples(page, "streamapt_skipped_values_total") == {"": 1}
    refits = sum(tracked.monitor.n_refits for tracked in monitors.tracked.values())
    assert samples(page, "streamapt_refits_total")[""] == refits > 0

    with LocalService(KeyedMonitors(), tmp_path / "state") as service:
        service.update(Record("host-0", None, {"load": 0.0}))
    assert service.metrics.registry.get_sample_value("streamapt_skipped_values_total") == 0


def test_a_peak_outlasts_a_scrape_interval_and_then_goes():
    peaks, start = RecentPeaks(), 1.99 * PEAK_SECONDS
    peaks.add({"spike": 500.0, None: 400.0, "": 1.0}, start)
    peaks.add({"spike": 0.0, **{f"k{n}": float(n) for n in range(100)}}, start + 5)
    top = peaks.top(start + PEAK_SECONDS)
    assert len(top) == TOP_KEYS
    assert list(top.items())[:3] == [("spike", 500), ("", 400), ("k99", 99)]
    assert peaks.top(start + 3 * PEAK_SECONDS) == {}


def test_the_endpoints():
    port = free_port()
    with LocalService(KeyedMonitors(), metrics_address=("127.0.0.1", port)):
        statuses = [get(port, path)[0] for path in ("/metrics", "/healthz", "/readyz", "/other")]
    assert statuses == [200, 200, 200, 404]
    assert get(port, "/healthz")[0] is None


def test_idle_clients_cannot_take_all_descriptors(monkeypatch):
    monkeypatch.setattr(endpoints, "MAX_CONNECTIONS", 2)
    address = "127.0.0.1", free_port()
    with LocalService(KeyedMonitors(), metrics_address=address):
        with ExitStack() as idle:
            for _ in range(2):
                idle.enter_context(socket.create_connection(address))
            assert get(address[1], "/healthz")[0] is None
        wait_for(lambda: get(address[1], "/healthz")[0] == 200, "room for a probe")
