"""`streamapt state`, beside a service that has the file open."""

import math
import random
import re
import shutil
from pathlib import Path

import pytest

from streamapt.records import Record
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.local.service import LocalService
from tests.cli.commands import invoke
from tests.service.processes import wait_for

FIXTURES = Path(__file__).parents[1] / "service" / "fixtures"
STEP, N = 1800.0, 48 * 9
ODD = "db\x1b[2J"


def state(*arguments):
    result = invoke("state", *arguments)
    assert result.exit_code == 0, result.stderr
    return result.stdout


def feed(service):
    """`web` has a daily cycle. The other key ends in a spike, whose alert commits everything."""
    rng = random.Random(0)
    for n in range(N):
        daily = 100 + 50 * math.sin(2 * math.pi * n / 48)
        service.update(Record("web", STEP * n, {"load": rng.gauss(daily, 1)}))
        service.update(Record(ODD, STEP * n, {"load": rng.gauss(10, 1) + 900 * (n == N - 1)}))


def test_a_running_services_keys_are_listed_and_shown(tmp_path):
    path = tmp_path / "state"
    with LocalService(KeyedMonitors(), path) as service:
        feed(service)
        assert [line.split() for line in state("list", path).splitlines()[1:]] == [
            ["432", "1970-01-09", "23:30", "UTC", "episode", r"db\x1b[2J"],
            ["432", "1970-01-09", "23:30", "UTC", "calm", "web"],
        ]
        assert "web" not in state("list", path, "d*")
        assert state("show", path, "w*") == state("show", path, "web")
        assert "one of the 2 keys" in invoke("state", "show", path, "*b*").stderr
        web, other = state("show", path, "web"), state("show", path, r"db\x1b[2J")
        expected = service.update(Record("web", STEP * N, {"load": 100.0})).expected["load"]
    assert "432 records over 8d23h" in web
    assert ("follows the time of" in web, "none found" in other) == (True, True)
    shown = re.search(r"expected: (\S+) to (\S+)", web).groups()
    assert list(map(float, shown)) == pytest.approx(expected, rel=0.005)
    assert "open since 1970-01-09 23:30 UTC" in other


def test_a_forgotten_key_starts_afresh_whether_or_not_the_service_runs(tmp_path):
    path, monitors = tmp_path / "state", KeyedMonitors()
    with LocalService(monitors, path) as service:
        feed(service)
        state("forget", path, "web")
        assert "web" not in state("list", path)

        def is_new():
            service.update(Record("web", STEP * N, {"load": 100.0}))
            return monitors.tracked["web"].monitor.n_seen == 1

        wait_for(is_new, "the service to drop the key")
    state("forget", path, ODD)
    for _ in range(2):
        with LocalService(monitors := KeyedMonitors(), path):
            assert {key: each.monitor.n_seen for key, each in monitors.tracked.items()} == {
                "web": 1
            }


@pytest.mark.parametrize("fixture", sorted(FIXTURES.glob("*.sqlite")), ids=lambda path: path.name)
def test_a_released_file_is_read_and_left_as_it_was(fixture, tmp_path):
    path = Path(shutil.copy(fixture, tmp_path))
    assert "160 records" in state("show", path, "a")
    assert "10 records" in state("show", path, "")
    assert path.read_bytes() == fixture.read_bytes()


def test_mistakes_are_named(tmp_path):
    path = shutil.copy(FIXTURES / "state-file-2.sqlite", tmp_path)
    assert "no key 'aa'; the nearest is 'a'" in invoke("state", "forget", path, "aa").stderr
    assert "name one of the 3 keys" in invoke("state", "show", path).stderr
    assert "not a streamapt state file" in invoke("state", "list", __file__).stderr
