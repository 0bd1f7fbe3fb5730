"""`streamapt watch` and the backtest, against Prometheus and VictoriaMetrics."""

import json
import logging
import math
import random
import shutil
import socket
from contextlib import contextmanager, suppress
from urllib.parse import parse_qs, urlencode, urlsplit

import pytest

from streamapt.prometheus.client import PrometheusApi
from streamapt.prometheus.queries import Named, make_queries
from streamapt.records import Fields
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.overrides import Override
from streamapt.service.local import watcher as watcher_module
from streamapt.service.local.polled import PolledService
from streamapt.service.local.watcher import Watcher
from tests.cli.commands import alerts_of, invoke
from tests.service.authority import Authority
from tests.service.deployment import by_key
from tests.service.processes import get
from tests.service.servers import Prometheus, server_thread, victoriametrics
from tests.service.watched import STEP, Timeline, started, wait_until_read, watching

TIMELINE, LAST, HISTORY_END = Timeline(600), 599, 250
SECRET = "s3cret-w0rd"


def load(host):
    """Spikes and a step. Host 1 has NaN, 2 leaves, 3 comes late, and 4 is away twice."""
    rng = random.Random(host)
    for n in range(LAST + 1):
        value = rng.gauss(50, 2) + 300 * (n % 97 == 11 * host) + 40 * (host == 0 and n > 420)
        is_away = {2: n > 440, 3: n < 280, 4: 200 < n < 270 or 330 < n < 360}.get(host)
        yield None if is_away else math.nan if host == 1 and n % 50 > 47 else round(value, 3)


HISTORY = {f'load{{host="h{host}"}}': TIMELINE.samples(load(host)) for host in range(6)}
# For two steps there are two owners, so a join on them cannot be evaluated.
OWNERS = {
    'owner{host="h5",team="a"}': TIMELINE.samples([1] * 302),
    'owner{host="h5",team="b"}': TIMELINE.samples([None] * 300 + [1] * 300),
}


@pytest.fixture(scope="module")
def prometheus(prometheus_installed, tmp_path_factory):
    with Prometheus(tmp_path_factory.mktemp("prometheus"), HISTORY | OWNERS) as server:
        yield server


def scan_of_answer(port):
    """What `scan` makes of all the samples, fetched in one piece by other means."""
    form = {"query": "load", "start": TIMELINE[0], "end": TIMELINE[LAST], "step": STEP}
    answer = get(port, f"/api/v1/query_range?{urlencode(form)}")[1]
    return by_key(alerts_of(invoke("scan", "-", "--silence=auto", stdin=answer)))


def after_history(alerts):
    later = [alert for alert in alerts if alert["time"] > TIMELINE[HISTORY_END]]
    assert {"point", "change"} <= {alert["kind"] for alert in later}
    assert ["silence"] in [alert["views"] for alert in later]
    assert len(later) < len(alerts)
    return later


def backtest(url, *options, query="load"):
    span = f"--start={TIMELINE[0]}", f"--end={TIMELINE[LAST]}", f"--step={STEP}"
    return invoke("scan", f"--prometheus={url}", f"--query={query}", *span, *options)


@pytest.mark.fresh_processes
def test_the_alerts_are_those_of_scan_through_kills_and_a_restart(prometheus, tmp_path):
    options = f"--prometheus={prometheus.url}", "--query=load", "--silence=auto"
    printed = []
    for step in HISTORY_END, 340:
        with watching(tmp_path, TIMELINE, step, *options) as copy:
            printed += copy.printed
    prometheus.__exit__()
    with started(tmp_path, TIMELINE, LAST, *options, "--key-idle=1e6") as copy:
        try:
            copy.wait_for(lambda: copy.metric("query_errors_total").get("load"), "a failure")
            copy.wait_for(lambda: "an answer" in get(copy.port, "/readyz")[1], "it to be unready")
            assert (
                'key="load{host=\\"h4\\"}",kind="point",query="load",view="silence"'
                in (get(copy.port, "/metrics")[1])
            )
        finally:
            prometheus.__enter__()
        wait_until_read(copy, TIMELINE[LAST])
        copy.wait_until_running(1).terminate()
    assert by_key(printed + copy.printed) == after_history(scan_of_answer(prometheus.port))


def test_victoriametrics(tmp_path):
    if not shutil.which("victoria-metrics"):
        pytest.skip("VictoriaMetrics is not installed")
    history = [({"__name__": "load", "host": f"h{n}"}, x) for n, x in enumerate(HISTORY.values())]
    with victoriametrics(tmp_path, history) as port:
        url = f"http://127.0.0.1:{port}"
        with watcher(url, tmp_path, ["load"]) as run:
            assert run(HISTORY_END) == []
        options = f"--prometheus={url}", "--query=load", "--silence=auto"
        with watching(tmp_path, TIMELINE, LAST, *options) as copy:
            assert by_key(copy.printed) == after_history(scan_of_answer(port))
        assert "refuses 'sum('" in backtest(url, query="sum(").stderr


class Killed(Exception):
    pass


@contextmanager
def watcher(url, directory, queries, write=None, **own):
    """In this process. Yields a function that goes on to a step, and returns the new alerts.

    A `Killed` ends it as a kill would, with nothing more written to the state file. `own` has the
    options of named queries.
    """
    made = make_queries(PrometheusApi(url), queries, 1000 * STEP, Fields())
    overrides = [Override(own.get(query.name, {}), {}, query=query) for query in made]
    monitors, lines, present = KeyedMonitors(silence="auto", overrides=overrides), [], []
    service = PolledService(monitors, directory / "watch.db")
    following = Watcher(service, lambda: present[-1], write or lines.append)

    def run(step, n_pages=math.inf):
        present.append(TIMELINE[step])
        if len(present) == 1:
            following.start(made, history=400 * STEP)
        pages, read = following.pages(), service.metrics.registry.get_sample_value
        while any(
            read("streamapt_query_timestamp_seconds", {"query": query.name}) < present[-1]
            for query in made
        ):
            following.take(*next(pages))
            if (n_pages := n_pages - 1) == 0:
                service.commit(max_age=0)  # so that the monitors are ahead of their query
                raise Killed
        alerts = list(map(json.loads, b"".join(lines).splitlines()))
        lines.clear()
        return alerts

    run.monitors, run.registry = monitors, service.metrics.registry
    with service, suppress(Killed):
        try:
            yield run
        finally:
            service._mid_commit = True


def test_a_kill_during_history_or_before_the_alerts_are_written_loses_nothing(
    prometheus, tmp_path, monkeypatch
):
    monkeypatch.setattr(watcher_module, "PAGE_SAMPLES", 300)
    monkeypatch.setattr(watcher_module, "POLL_SAMPLES", 40)

    def die(lines):
        raise Killed

    with watcher(prometheus.url, tmp_path, ["load"]) as run:
        run(HISTORY_END, n_pages=5)
    assert 0 < run.monitors.tracked['load{host="h0"}'].monitor.n_seen < HISTORY_END
    with watcher(prometheus.url, tmp_path, ["load"], die) as run:
        run(LAST)
    with watcher(prometheus.url, tmp_path, ["load"]) as run:
        assert by_key(run(LAST)) == after_history(scan_of_answer(prometheus.port))


def test_several_queries_are_kept_apart_and_a_changed_one_is_learned_anew(prometheus, tmp_path):
    def seen():
        tracked = run.monitors.tracked
        return {key: tracked[key].monitor.n_seen for key in tracked if "h5" in key}

    join = "load * on (host) group_left owner"
    with watcher(prometheus.url, tmp_path, ["load + 0", join]) as run:
        run(HISTORY_END)
        run(320)
        assert seen() == {'load + 0: {host="h5"}': 321, f'{join}: {{host="h5"}}': 319}
        assert run.registry.get_sample_value("streamapt_query_skipped_steps_total", {"query": join})
    with watcher(prometheus.url, tmp_path, ["load + 0", "-load"]) as run:
        assert {alert["key"][:4] for alert in run(500)} == {"load"}
        assert seen() == {'load + 0: {host="h5"}': 501, '-load: {host="h5"}': 400}


def test_editing_some_named_queries_leaves_the_others_alone(prometheus, tmp_path):
    queries = {name: Named(name, 'load{host="h5"}') for name in ("same", "expr", "window", "gone")}
    with watcher(prometheus.url, tmp_path, queries.values(), gone={"window": 100}) as run:
        run(HISTORY_END)
    del queries["gone"]
    queries |= {"expr": Named("expr", '-load{host="h5"}'), "new": Named("new", 'load{host="h5"}')}
    own = {"same": {"direction": "down"}, "window": {"window": 100}}
    with watcher(prometheus.url, tmp_path, queries.values(), **own) as run:
        assert "point" not in [alert["kind"] for alert in run(500)]
        seen = {key: each.monitor.n_seen for key, each in run.monitors.tracked.items()}
    assert seen == {
        'same: load{host="h5"}': 501,
        'expr: {host="h5"}': 400,
        'window: load{host="h5"}': 400,
        'new: load{host="h5"}': 400,
    }


def test_a_backtest_is_a_scan_of_the_same_samples(prometheus, tmp_path):
    result = backtest(prometheus.url, "--silence=auto", f"--report={tmp_path / 'report.html'}")
    assert by_key(alerts_of(result)) == scan_of_answer(prometheus.port)
    assert 'load{host="h2"} since' in result.stderr
    assert "h5" in (tmp_path / "report.html").read_text()


def test_a_range_beyond_the_limit_on_points_comes_whole(prometheus):
    span = f"--start={TIMELINE[0]}", f"--end={TIMELINE[0] + 11_499}", "--step=1"
    query = f"--query=vector(1) # {'long enough for a POST ' * 200}"
    result = invoke("scan", f"--prometheus={prometheus.url}", query, *span)
    assert "Scanned 11,500 rows" in result.stderr


@pytest.fixture(scope="module")
def gate(prometheus, tmp_path_factory):
    """A proxy with TLS that wants a tenant and a login, and allows 100 points to a query."""
    authority = Authority(tmp_path_factory.mktemp("gate"))
    logins = f"Bearer {SECRET}", "Basic bWU6czNjcmV0LXcwcmQv"  # me:s3cret-w0rd/

    def answer(request):
        login = request.headers["Authorization"]
        if login not in logins or request.headers["X-Scope-OrgID"] != "team a":
            return 401, f"{login} is no good".encode()
        form = {name: value for name, (value,) in parse_qs(urlsplit(request.path).query).items()}
        if form["query"] == "echo" or int(form["end"]) - int(form["start"]) > 100 * STEP:
            return 422, json.dumps({"status": "error", "error": f"too much for {login}"}).encode()
        body = json.loads(get(prometheus.port, request.path)[1]) | {"warnings": ["a store is slow"]}
        return 200, json.dumps(body).encode()

    with server_thread(answer, authority.issue("gate")) as url:
        yield url, f"--tls-ca={authority.certificate}", "--header=X-Scope-OrgID: team a"


def test_each_kind_of_login_works_and_a_lower_limit_is_found(gate, tmp_path):
    url, *options = gate
    (tmp_path / "token").write_text(f"{SECRET}\n")
    for result in (
        backtest(url, *options, f"--bearer-token-file={tmp_path / 'token'}", query="owner"),
        backtest(url.replace("//", f"//me:{SECRET}%2F@"), *options, query="owner"),
    ):
        assert "Scanned 602 rows" in result.stderr
        assert result.stderr.count("a store is slow") == 1


def test_each_mistake_is_one_message_without_secrets(prometheus, gate, monkeypatch):
    monkeypatch.setattr("signal.signal", lambda *_: None)
    monkeypatch.setattr(logging.getLogger("streamapt"), "handlers", [])
    url, ca, tenant = gate
    token, plain = f"--bearer-token={SECRET}", prometheus.url
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        dead = f"http://me:{SECRET}@127.0.0.1:{reserved.getsockname()[1]}"
        for address, query, options, complaint in [
            (dead, "load", [], "no answer from http://127.0.0.1"),
            (f"me:{SECRET}@127.0.0.1", "load", [], "takes a URL such as"),
            (f"{plain}/api/v1", "load", [], "not as Prometheus does"),
            (plain, "sum(", [], "parse error"),
            (plain, "load[5m]", [], "range vector"),
            (plain, "load", [f"--header=Authorization {SECRET}"], "'Name: value'"),
            (plain, "load", [f"--bearer-token={SECRET}\n{SECRET}"], "not one word"),
            (url, "load", [token, tenant], "--tls-ca"),
            (url, "load", [token, ca], "answers 401"),
            (url, "echo", [token, ca, tenant], "too much for Bearer …"),
        ]:
            for command in "watch", "scan":
                result = invoke(command, f"--prometheus={address}", f"--query={query}", *options)
                assert result.exit_code in (1, 2)
                assert complaint in result.stderr.splitlines()[-1]
                assert SECRET not in result.output
    assert "no samples in that range" in backtest(plain, query="absent_metric").stderr
    assert "--start" in backtest(plain, "--start=lately").stderr
    assert "either FILE" in invoke("scan").stderr
