"""A real Prometheus and Alertmanager, with the shipped rules and dashboard, watching streamapt."""

import json
import random
import re
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from urllib.parse import parse_qs, urlsplit

import pytest
import yaml

from tests.service.processes import free_port, get, wait_for
from tests.service.servers import Prometheus, alertmanager, loopback, server_thread
from tests.service.watched import HOSTS, Timeline, watching

pytestmark = pytest.mark.usefixtures("prometheus_installed")

DEPLOY = Path(__file__).parents[2] / "deploy"
JOB = "kubernetes-pods"  # as the annotations in kubernetes.yaml usually have it
AWKWARD_KEY = 'web "1"\n{a="b"}\\ é'
VARIABLES = {
    "$job": JOB,
    "$__rate_interval": "10m",
    "${key:raw}": AWKWARD_KEY,
    "${feature:raw}": "value",
}


class Pages:
    """What the shipped Alertmanager configuration sends to its webhook."""

    def __init__(self):
        self._received = []

    def receive(self, request):
        self._received.append(json.loads(request.body))
        return 200, b""

    def of(self, job, status):
        group = {"query": "latency"} if job == "watch" else {"job": job}
        wanted = {"alertname": "StreamaptAnomaly", **group}
        return [
            page["alerts"]
            for page in self._received
            if (page["groupLabels"], page["status"]) == (wanted, status)
        ]


def start_paging(stack, directory, series, ports):
    """A Prometheus that scrapes each job's port, and the pages that come of it."""
    pages = Pages()
    config = yaml.safe_load((DEPLOY / "alertmanager" / "alertmanager.yml").read_text())
    config["route"] |= {"group_wait": "5s", "group_interval": "1s"}
    webhook = stack.enter_context(server_thread(pages.receive))
    config["receivers"][0]["webhook_configs"][0]["url"] = webhook
    port = stack.enter_context(alertmanager(directory, config))
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "prometheus" / "rules.yml")],
        "alerting": {"alertmanagers": [loopback(port)]},
        "scrape_configs": [
            {"job_name": job, "honor_labels": job == "watch", **loopback(port)}
            for job, port in ports.items()
        ],
    }
    return stack.enter_context(Prometheus(directory, series, config)), pages


def test_an_outage_is_one_page_and_is_resolved_in_watch_and_in_serve(deploy, tmp_path):
    timeline, rng, failing = Timeline(360), random.Random(0), HOSTS[:30]
    series = {
        f'latency{{instance="{host}"}}': timeline.samples(
            rng.gauss(100, 3) + 200 * (host in failing and 300 <= n < 303) for n in range(360)
        )
        for host in HOSTS
    }
    deployment, port = deploy(2), free_port()
    copy = deployment.start("--series-metrics", "--hold=0")
    with ExitStack() as stack:
        prometheus, pages = start_paging(stack, tmp_path, series, {"watch": port, JOB: copy.port})
        query = prometheus.query

        def watch_until(step):
            options = f"--prometheus={prometheus.url}", "--query=latency", "--hold=0"
            return watching(tmp_path, timeline, step, *options, port=port)

        # Input counts as flowing only if a scrape saw its counter before it rose.
        wait_for(lambda: query('streamapt_records_total{outcome="scored"} == 0'), "a first scrape")
        deployment.send((key, rng.gauss()) for _ in range(500) for key in (AWKWARD_KEY, "calm"))
        with watch_until(295):
            wait_for(lambda: query('count(streamapt_series_score{job="watch"}) == 50'), "a scrape")
            wait_for(lambda: query('streamapt_records_total{outcome="scored"} == 1000'), "records")
            # For `watch` the present stands still here, so its input may rightly count as stopped.
            ill = 'ALERTS{severity="critical"} unless ALERTS{job="watch", alertname=~".*Stopped"}'
            wait_for(lambda: not query(ill), "no sign of ill health")
            wait_for(prometheus.has_alertmanager, "Alertmanager to be found")
            assert query('ALERTS{alertname="StreamaptAnomaly"}') == []

        deployment.send([(AWKWARD_KEY, 1e6)])
        with watch_until(302):
            (alerts,) = wait_for(lambda: pages.of("watch", "firing"), "the page from watch")
            assert sorted(alert["labels"]["instance"] for alert in alerts) == failing
            for alert in alerts:
                where = f'on instance="{alert["labels"]["instance"]}" since'
                sentence = rf"latency: value is \d+, above the expected [\d.]+ to [\d.]+, {where}"
                assert re.match(sentence, alert["annotations"]["summary"])
            ((alert,),) = wait_for(lambda: pages.of(JOB, "firing"), "the page from serve")
            assert alert["labels"]["key"] == AWKWARD_KEY
            (drawn,) = parse_qs(urlsplit(alert["annotations"]["graph"]).query)["g0.expr"]
            assert [each["metric"]["key"] for each in query(drawn)] == [AWKWARD_KEY] * 3
            check_dashboard(query)
            for page in get(port, "/metrics")[1], get(copy.port, "/metrics")[1]:
                subprocess.run(["promtool", "check", "metrics"], input=page.encode(), check=True)

        deployment.send((AWKWARD_KEY, rng.gauss()) for _ in range(200))
        assert pages.of("watch", "resolved") == []
        with watch_until(340) as watch:
            assert not any("point" in labels for labels in watch.metric("alert_active"))
            (alerts,) = wait_for(lambda: pages.of("watch", "resolved"), "the end in watch")
            assert sorted(alert["labels"]["instance"] for alert in alerts) == failing
            wait_for(lambda: pages.of(JOB, "resolved"), "the end in serve")
        assert [len(pages.of(job, "firing")) for job in ("watch", JOB)] == [1, 1]


def check_dashboard(query):
    dashboard = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())
    targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
    assert len(targets) >= len(dashboard["panels"]) > 0
    for target in targets:
        expression = target["expr"]
        for variable, value in VARIABLES.items():
            expression = expression.replace(variable, value)
        wait_for(partial(query, expression), expression)


def test_ten_thousand_keys_have_as_many_series_as_a_hundred(deploy):
    deployment = deploy(4)
    copy = deployment.start()

    def series_with(n_keys):
        deployment.send((f"host-{n}", n) for n in range(n_keys))
        copy.wait_until_running(4)
        copy.wait_for(lambda: sum(copy.metric("keys").values()) == n_keys, f"{n_keys} keys")
        lines = get(copy.port, "/metrics")[1].splitlines()
        return sum(not line.startswith("#") for line in lines)

    few, many = series_with(100), series_with(10_000)
    print(f"{few} series")
    assert few == many


def test_the_sample_producer_feeds_the_daemon(deploy, broker):
    deployment = deploy()
    command = [sys.executable, DEPLOY / "producer.py", broker.address, deployment.topic]
    with subprocess.Popen(command) as producer:
        try:
            copy = deployment.start()
            copy.wait_for(lambda: copy.metric("keys") == {"0": 20}, "the sample's hosts")
        finally:
            producer.kill()
    assert {name for name, count in copy.metric("records_total").items() if count} == {"scored"}
