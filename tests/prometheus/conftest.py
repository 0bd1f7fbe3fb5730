import pytest

from tests.prometheus.stand_in import Clock, stand_in


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


@pytest.fixture
def server(clock):
    with stand_in(clock) as running:
        yield running
