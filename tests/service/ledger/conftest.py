import pytest

from streamapt.service.paging import pager


@pytest.fixture(autouse=True)
def quick_pager(monkeypatch):
    monkeypatch.setattr(pager, "_TICK", 0.002)
