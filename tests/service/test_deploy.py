"""What can be checked of deploy/ without a container engine."""

import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import pytest
import yaml

from streamapt.cli.serve import serve

DEPLOY = Path(__file__).parents[2] / "deploy"
COMPOSE = yaml.safe_load((DEPLOY / "compose.yaml").read_text())
CONFIG_MAP, DEPLOYMENT = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
DOCKERFILE = (DEPLOY / "Dockerfile").read_text()
IMAGE_ENV = dict(re.findall(r"(\w+)=(\S+)", DOCKERFILE.partition("\nENV")[2]))


@pytest.mark.usefixtures("prometheus_installed")
@pytest.mark.parametrize("arguments", ["check config prometheus.yml", "test rules rules_test.yml"])
def test_promtool_accepts(arguments):
    subprocess.run(["promtool", *arguments.split()], cwd=DEPLOY / "prometheus", check=True)


def test_every_rule_is_seen_to_fire():
    groups = yaml.safe_load((DEPLOY / "prometheus" / "rules.yml").read_text())["groups"]
    tests = yaml.safe_load((DEPLOY / "prometheus" / "rules_test.yml").read_text())["tests"]
    cases = [case for test in tests for case in test["alert_rule_test"]]
    fired = {case["alertname"] for case in cases if case.get("exp_alerts")}
    rules = [rule for group in groups for rule in group["rules"]]
    assert fired == {rule["alert"] for rule in rules if "record" not in rule}


@pytest.mark.parametrize(
    "command",
    [
        "check-jsonschema --builtin-schema vendor.compose-spec compose.yaml",
        "kubernetes-validate --strict kubernetes.yaml",
    ],
)
def test_the_schema_accepts(command):
    tool, *arguments = command.split()
    subprocess.run([Path(sys.executable).with_name(tool), *arguments], cwd=DEPLOY, check=True)


def test_compose_mounts_files_that_exist():
    services = COMPOSE["services"].values()
    sources = [
        volume.split(":")[0] for service in services for volume in service.get("volumes", [])
    ]
    assert sources
    assert [source for source in sources if not (DEPLOY / source).exists()] == []


@pytest.mark.parametrize(
    "environment", [COMPOSE["services"]["streamapt"]["environment"], CONFIG_MAP["data"]]
)
def test_the_environment_configures_the_daemon(environment, monkeypatch):
    settings = {
        name: value for name, value in (IMAGE_ENV | environment).items() if "STREAMAPT" in name
    }
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    params = serve.make_context("serve", []).params
    for name, value in settings.items():
        parsed = params[name.removeprefix("STREAMAPT_").lower()]
        assert value in (parsed if isinstance(parsed, tuple) else [str(parsed)])


def test_the_pod_fits_the_image():
    pod = DEPLOYMENT["spec"]["template"]["spec"]
    (container,) = pod["containers"]
    assert f"\nUSER {pod['securityContext']['runAsUser']}\n" in DOCKERFILE
    assert container["image"] == f"streamapt:{version('streamapt')}"
    assert container["ports"][0]["containerPort"] == int(IMAGE_ENV["STREAMAPT_METRICS_PORT"])
    assert "volumeMounts" not in container, "a volume could hide the image's compiled kernels"
