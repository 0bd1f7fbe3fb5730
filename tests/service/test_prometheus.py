"""A real Prometheus, with the shipped rules and dashboard, watching the daemon."""

import json
import random
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import urlencode

import pytest
import yaml

from tests.service.processes import free_port, get, wait_for

pytestmark = [pytest.mark.xdist_group("kafka"), pytest.mark.usefixtures("prometheus_installed")]

DEPLOY = Path(__file__).parents[2] / "deploy"
JOB = "kubernetes-pods"  # as the annotations in kubernetes.yaml usually have it
AWKWARD_KEY = 'web "1"\n{a="b"}\\ é'
VARIABLES = {
    "$job": JOB,
    "$__rate_interval": "10m",
    "${key:doublequote}": json.dumps(AWKWARD_KEY),
    "${feature:doublequote}": '"value"',
}


@contextmanager
def prometheus(directory, target_port):
    """Yields a function that runs an instant query."""
    config = {
        "global": {"scrape_interval": "1s", "evaluation_interval": "1s"},
        "rule_files": [str(DEPLOY / "prometheus" / "rules.yml")],
        "scrape_configs": [
            {"job_name": JOB, "static_configs": [{"targets": [f"127.0.0.1:{target_port}"]}]}
        ],
    }
    (directory / "prometheus.yml").write_text(yaml.safe_dump(config))
    port = free_port()

    def query(expression):
        status, body = get(port, f"/api/v1/query?{urlencode({'query': expression})}")
        assert status == 200, body
        return [
            series for series in json.loads(body)["data"]["result"] if series["value"][1] != "NaN"
        ]

    options = ["--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    command = ["prometheus", *options, f"--web.listen-address=127.0.0.1:{port}"]
    with subprocess.Popen(command, cwd=directory) as server:
        try:
            wait_for(lambda: get(port, "/-/ready")[0] == 200, "Prometheus")
            yield query
        finally:
            server.kill()


def test_an_anomaly_fires_a_rule_and_the_dashboard_has_data(deploy, tmp_path):
    deployment, rng = deploy(2), random.Random(0)
    copy = deployment.start("--series-metrics")
    with prometheus(tmp_path, copy.port) as query:
        wait_for(lambda: query("up == 1"), "a scrape")
        deployment.send((key, rng.gauss()) for _ in range(500) for key in (AWKWARD_KEY, "calm"))
        wait_for(lambda: query('streamapt_records_total{outcome="scored"} == 1000'), "the records")
        firing = 'ALERTS{alertname="StreamaptAnomaly", alertstate="firing"}'
        assert query(firing) == []
        wait_for(lambda: not query('ALERTS{severity="critical"}'), "no sign of ill health")

        deployment.send([(AWKWARD_KEY, 1e6)])
        (alert,) = wait_for(lambda: query(firing), "the rule to fire")
        assert alert["metric"]["key"] == AWKWARD_KEY

        dashboard = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())
        targets = [target for panel in dashboard["panels"] for target in panel["targets"]]
        assert len(targets) >= len(dashboard["panels"]) > 0
        for target in targets:
            expression = target["expr"]
            for variable, value in VARIABLES.items():
                expression = expression.replace(variable, value)
            assert query(expression), expression

    page = get(copy.port, "/metrics")[1]
    subprocess.run(["promtool", "check", "metrics"], input=page.encode(), check=True)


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
