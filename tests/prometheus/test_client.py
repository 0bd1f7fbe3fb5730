"""What is said to Prometheus' relatives, and what is made of their answers."""

import gzip
import json
import shutil
import socket
import time
from email.utils import formatdate

import pytest

from streamapt.http_client import Server
from streamapt.prometheus.client import PrometheusApi, QueryFailed
from streamapt.prometheus.queries import make_queries, read_queries
from streamapt.records import Fields
from tests.prometheus.stand_in import (
    CUT_SHORT,
    HOSTS,
    START,
    STEP,
    STORE_AWAY,
    THROTTLED,
    TIMED_OUT,
    UNEXPLAINED,
    Watching,
)
from tests.service.servers import Prometheus, server_thread


def backtest(url, query="load"):
    """The number of samples in 100 steps."""
    queries = make_queries(PrometheusApi(url), [query], 1000 * STEP, Fields())
    return len(list(read_queries(queries, START - 99 * STEP, START, Fields()).rows))


def google(message):
    fault = {"code": 400, "message": message, "status": "INVALID_ARGUMENT"}
    return 400, json.dumps({"error": fault}).encode()


def test_googles_service_needs_no_flag_and_its_explanation_is_shown(server):
    def fault(_, form):
        if unknown := sorted(form.keys() - {"query", "start", "end", "step"}):
            return google(f'Unknown name "{unknown[0]}": Cannot bind query parameter.')
        return form["query"] == "sum(" and google("unclosed left parenthesis")

    server.fault = fault
    assert backtest(server.url) == 100 * len(HOSTS)
    assert len(server.asked) == 3
    with pytest.raises(QueryFailed, match="unclosed left parenthesis"):
        backtest(server.url, "sum(")


@pytest.mark.parametrize(
    "fault", [THROTTLED, STORE_AWAY, UNEXPLAINED, TIMED_OUT, (502, b"<html>"), CUT_SHORT]
)
def test_a_backtest_outlasts_a_fault(server, fault, caplog):
    server.fault = lambda elapsed, form: len(server.asked) > 1 and elapsed < 100 and fault
    assert backtest(server.url) == 100 * len(HOSTS)
    assert len(server.asked) < 40
    assert "asking again in" in caplog.text


def test_a_first_request_waits_as_it_is_told_and_not_for_ever(server, clock):
    server.fault = lambda elapsed, form: elapsed < 10 and THROTTLED
    Watching(server.url, clock, history=0)
    assert server.asked == [0, 45]
    server.fault = lambda elapsed, form: THROTTLED
    with pytest.raises(QueryFailed, match="429: 'too many outstanding requests'"):
        backtest(server.url)
    assert server.asked[2:] == [45, 90, 135, 180, 225, 270]


def test_a_bad_query_is_not_waited_for_after_a_good_one(server, clock):
    server.fault = lambda _, form: form["query"] == "sum(" and google("parse error")
    with pytest.raises(QueryFailed, match="parse error"):
        Watching(server.url, clock, history=0, texts=["load", "sum("])
    assert server.asked == [0, 0]


def test_retry_after_may_be_a_date_and_has_a_limit():
    def pause(header):
        with server_thread(lambda _: (429, b"", ("Retry-After", header))) as url:
            return Server(url, 60).ask("", {}, 1).retry_after

    assert 0 < pause(formatdate(time.time() + 600, usegmt=True)) <= 600
    assert [pause(header) for header in ("7", "soon", "-1", "9" * 400)] == [7, 0, 0, 900]


def test_no_cache_may_answer(server):
    backtest(server.url)
    assert server.headers["Cache-Control"] == "no-store"


def test_prometheus_answers_compressed(tmp_path, monkeypatch):
    if not shutil.which("promtool"):
        pytest.skip("Prometheus is not installed")
    opened, real = [], gzip.GzipFile
    monkeypatch.setattr(gzip, "GzipFile", lambda **given: opened.append(1) or real(**given))
    with Prometheus(tmp_path, {}) as prometheus:
        assert backtest(prometheus.url, "vector(time())") == 100
        with pytest.raises(QueryFailed, match="parse error"):
            backtest(prometheus.url, "sum(")
    assert opened


def test_a_compressed_answer_is_unpacked_only_up_to_the_limit():
    packed = 200, gzip.compress(bytes(1 << 20)), ("Content-Encoding", "gzip")
    with server_thread(lambda _: packed) as url:
        assert Server(url, 60).ask("", {}, 100).body == bytes(101)


def test_a_proxy_is_named_when_it_is_dead_or_answers_by_itself(server, monkeypatch):
    for name in "no_proxy", "NO_PROXY":
        monkeypatch.delenv(name, raising=False)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        dead = f"127.0.0.1:{reserved.getsockname()[1]}"
        monkeypatch.setenv("http_proxy", f"http://me:s3cret@{dead}")
        with pytest.raises(QueryFailed, match=f"the proxy {dead} cannot be reached") as raised:
            backtest(server.url)
    assert "s3cret" not in str(raised.value)
    with server_thread(lambda _: (502, b"<html>")) as proxy:
        monkeypatch.setenv("http_proxy", proxy)
        with pytest.raises(QueryFailed, match=r"502 \(through the proxy 127"):
            backtest(server.url)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    assert backtest(server.url)
