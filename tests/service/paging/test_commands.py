"""`watch` and `serve` with --alertmanager, as processes that are killed."""

import random
import re
import time
from itertools import accumulate
from urllib.parse import parse_qs, urlencode, urlsplit

import orjson
import pytest

from tests.cli.commands import alerts_of, invoke
from tests.guides import follow
from tests.service.deployment import Copy, by_key
from tests.service.paging.receiver import receiver
from tests.service.processes import get, wait_for
from tests.service.servers import Prometheus
from tests.service.watched import STEP, Timeline, started, watching

pytestmark = pytest.mark.usefixtures("prometheus_installed")

TIMELINE, FAULT = Timeline(360), range(300, 303)
AWKWARD = 'a\\b "c" $1 {{ x }} &é#'
FILE = """
prometheus = "{prometheus}"
alertmanager = "{alertmanager}"
step = 600
hold = 2

[[query]]
name = "latency"
expr = "sum by (host) (load) # in ms"
direction = "up"
labels = {{ team = "web", severity = "critical" }}

[[query]]
name = "disk"
expr = "load"
min-change = 500

[[query]]
name = "traffic"
expr = "load * 1e6"
direction = "down"
step = "20m"
"""
UP, DOWN = f"latency: {{host={orjson.dumps(AWKWARD).decode()}}}", 'traffic: {host="b"}'


def load(seed, fault):
    rng = random.Random(seed)
    return TIMELINE.samples(rng.gauss(100, 2) + fault * (n in FAULT) for n in range(360))


def node_exporter():
    """Six hours of two hosts. Since 20 minutes ago, one is busy and the other's disk is fuller."""
    rng, now, minutes = random.Random(0), int(time.time()), range(-360, 20)
    history, times = {}, [now + 60 * minute for minute in minutes]
    for host, busier, fuller in ("web-1", 40, 0), ("web-2", 0, 30e9):
        busy = accumulate(rng.gauss(18, 1) + busier * (minute > -20) for minute in minutes)
        free = (rng.gauss(50e9, 1e8) - fuller * (minute > -20) for minute in minutes)
        for name, label, values in (
            ("node_cpu_seconds_total", 'mode="user"', busy),
            ("node_filesystem_avail_bytes", 'mountpoint="/"', free),
        ):
            series = f'{name}{{instance="{host}:9100",{label}}}'
            history[series] = list(zip(times, values, strict=True))
    return history


@pytest.fixture(scope="module")
def prometheus(prometheus_installed, tmp_path_factory):
    history = {f"load{UP.partition(' ')[2]}": load(0, 200), 'load{host="b"}': load(1, -90)}
    with Prometheus(tmp_path_factory.mktemp("prometheus"), history | node_exporter()) as server:
        yield server


def test_the_guide_to_getting_paged(prometheus, tmp_path, monkeypatch):
    def watch(arguments):
        copy = Copy(arguments[0], arguments[1:], tmp_path / "watch.log", {})
        try:
            copy.wait_for(lambda: len(pages.told("firing")) >= 2, "two pages")
        finally:
            copy.kill()
        fired = sorted(pages.told("firing").items())
        return "".join(f"{alert['annotations']['summary']}\n" for _, alert in fired)

    monkeypatch.chdir(tmp_path)
    with receiver(tmp_path) as pages, pages.running():
        servers = {"http://localhost:9090": prometheus.url, "http://localhost:9093": pages.url}
        follow("get-paged", servers, watch)
    labels = [alert["labels"] for alert in pages.told("firing").values()]
    assert sorted((each["team"], each["severity"], each["instance"]) for each in labels) == [
        ("storage", "critical", "web-2:9100"),
        ("web", "warning", "web-1:9100"),
    ]


def test_three_queries_page_each_in_its_own_way_through_kills(prometheus, tmp_path):
    with receiver(tmp_path) as pages:
        config = tmp_path / "team.toml"
        config.write_text(FILE.format(prometheus=prometheus.url, alertmanager=pages.url))

        def watch(step):
            return started(tmp_path, TIMELINE, step, f"--config={config}", "--counter=latncy")

        with pages.running(), watch(302) as first:
            pages.wait_until_told("firing", UP, DOWN)
            first.wait_for(lambda: "sent a page" in first.log, "the page's line")
            first.wait_for(lambda: "the nearest is 'latency'" in first.log, "the misspelling")
            assert first.metric("query_step_seconds") == {
                "latency": 600,
                "disk": 600,
                "traffic": 1200,
            }
            assert (
                'query="latency",severity="critical",team="web"' in get(first.port, "/metrics")[1]
            )
        fired = pages.told("firing")
        assert {tuple(each["groupLabels"].values()) for each in pages.notifications} == {
            ("StreamaptAnomaly", "latency"),
            ("StreamaptAnomaly", "traffic"),
        }
        check_pages(fired, prometheus)

        # Both were killed, so all that Alertmanager now has comes from the state file.
        with pages.running():
            with watch(302):
                wait_for(lambda: pages.active().keys() == {UP, DOWN}, "the pages to be sent again")
            assert pages.told("resolved") == {}
            with watch(340) as last:
                pages.wait_until_told("resolved", UP, DOWN)
                last.wait_for(lambda: "resolved a page as recovered" in last.log, "the end's line")
        for key, alert in pages.told("resolved").items():
            assert alert["labels"] == fired[key]["labels"]
            assert alert["annotations"]["outcome"] == "recovered"
        assert pages.told("firing").keys() == {UP, DOWN}

        span = f"--start={TIMELINE[0]}", f"--end={TIMELINE[302]}"
        alerts = by_key(alerts_of(backtest := invoke("scan", f"--config={config}", *span)))
    assert re.search(r"by query: (3\.\d) for latency, \1 for traffic, 0 for disk", backtest.stderr)
    assert [(a["key"], a["query"], a["labels"].get("team")) for a in alerts] == [
        (UP, "latency", "web"),
        (DOWN, "traffic", None),
    ]
    assert [a["message"] for a in alerts] == [
        fired[k]["annotations"]["description"] for k in (UP, DOWN)
    ]


def test_state_accept_resolves_the_page_of_a_running_watch_for_good(prometheus, tmp_path):
    def ends(copy):
        return [(each["key"], each["outcome"]) for each in copy.printed if "outcome" in each]

    with receiver(tmp_path) as pages, pages.running():
        options = f"--prometheus={prometheus.url}", f"--alertmanager={pages.url}", "--hold=0"
        options += "--query=load", "--resolved"
        accepted, other = 'load{host="b"}', f"load{UP.partition(' ')[2]}"
        with started(tmp_path, TIMELINE, 301, *options) as copy:
            pages.wait_until_told("firing", accepted, other)
            assert invoke("state", "accept", tmp_path / "watch.db", '*"b"*').exit_code == 0
            pages.wait_until_told("resolved", accepted)
            copy.wait_for(lambda: ends(copy) == [(accepted, "accepted")], "its line")
        with watching(tmp_path, TIMELINE, 302, *options):
            listed = invoke("state", "list", tmp_path / "watch.db").stdout.splitlines()[1:]
        assert [line.split()[4] for line in listed] == ["episode", "calm"]
    assert {key: x["annotations"]["outcome"] for key, x in pages.told("resolved").items()} == {
        accepted: "accepted"
    }


def check_pages(fired, prometheus):
    since = time.strftime("%Y-%m-%d %H:%M UTC", time.gmtime(TIMELINE[FAULT[0]]))
    place = re.escape(f"on {UP[10:-1]} since {since}")
    assert re.fullmatch(
        rf"latency is \d+, above the expected [\d.]+ to [\d.]+, {place}",
        fired[UP]["annotations"]["summary"],
    )
    assert re.match(
        r'traffic is [\d.]+M, below the expected [\d.]+M to [\d.]+M, on host="b"',
        fired[DOWN]["annotations"]["summary"],
    )
    assert {"host": AWKWARD, "team": "web", "severity": "critical"}.items() < fired[UP][
        "labels"
    ].items()
    for alert in fired.values():
        (expression,) = parse_qs(urlsplit(alert["generatorURL"]).query)["g0.expr"]
        form = urlencode({"query": expression, "time": TIMELINE[FAULT[0]] + STEP})
        result = orjson.loads(get(prometheus.port, f"/api/v1/query?{form}")[1])["data"]["result"]
        assert [each["metric"] for each in result] == [{"host": alert["labels"]["host"]}]


def test_the_next_owner_of_a_partition_goes_on_with_its_pages(deploy, tmp_path):
    deployment, rng = deploy(), random.Random(0)
    (tmp_path / "serve.toml").write_text('[[match]]\nkey = "calm"\ndirection = "down"')

    def send(key, *levels):
        deployment.send((key, level + rng.gauss()) for level in levels)

    with receiver(tmp_path) as pages:
        options = f"--alertmanager={pages.url}", "--hold=2", f"--config={tmp_path / 'serve.toml'}"
        for key in "calm", "open":
            send(key, *[0] * 300, 1e6)
        send("over", *[0] * 300, 1e6, *[0] * 200)
        deployment.consume(*options, "--session-timeout=1").kill()
        with pages.running():
            deployment.start(*options)
            pages.wait_until_told("resolved", "over")
            pages.wait_until_told("firing", "open", "over")
            assert pages.active().keys() == {"open"}
            send("open", *[0] * 200)
            pages.wait_until_told("resolved", "open")
    assert pages.told("firing").keys() == {"open", "over"}
    assert pages.told("firing")["open"]["labels"]["query"] == deployment.topic
