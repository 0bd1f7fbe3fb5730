"""The real broker, and deployments on it."""

import shutil

import pytest

from tests.service.broker import Broker, missing_tools
from tests.service.deployment import Copy, Deployment


@pytest.fixture(autouse=True)
def quick_starts(request, monkeypatch):
    monkeypatch.setattr(Copy, "is_forked", not request.node.get_closest_marker("fresh_processes"))


@pytest.fixture(scope="session")
def kafka_installed():
    if missing := missing_tools():
        pytest.skip(f"the Kafka broker needs {', '.join(missing)}")


@pytest.fixture(scope="session")
def broker(kafka_installed, tmp_path_factory):
    directory = tmp_path_factory.mktemp("kafka")
    with Broker(directory) as running:
        yield running
    shutil.rmtree(directory / "data")


@pytest.fixture
def deploy(broker, tmp_path):
    """Makes a `Deployment`, given its partitions and the input topic's configuration."""
    deployments = []

    def make(partitions=1, **config):
        deployments.append(Deployment(broker, tmp_path, partitions, **config))
        return deployments[-1]

    yield make
    for deployment in deployments:
        deployment.close()
        print(*(copy.log for copy in deployment.copies), sep="\n")  # shown if the test failed


@pytest.fixture(scope="session")
def prometheus_installed():
    if not all(map(shutil.which, ("prometheus", "promtool", "prometheus-alertmanager"))):
        pytest.skip("Prometheus, promtool and Alertmanager are not all installed")
