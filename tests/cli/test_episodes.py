"""`--resolved`, the bars for an episode, and the pages a week that the summary gives."""

import random
import re

import pytest

from tests.cli.commands import alerts_of, invoke

STEP, N = 300, 7 * 288
# Each key's fault: its first row, its rows and its size. The last lasts to the end of the week.
FAULTS = {
    "blip": (900, 1, 500),
    "short": (1000, 4, 11),
    "long": (1200, 40, 500),
    "moved": (1900, N, 500),
}


@pytest.fixture(scope="module")
def week(tmp_path_factory):
    rng, path = random.Random(0), tmp_path_factory.mktemp("week") / "week.csv"
    rows = (
        f"{1_700_006_400 + STEP * n},{key},{rng.gauss(100, 1) + size * (0 <= n - first < length)}\n"
        for n in range(N)
        for key, (first, length, size) in FAULTS.items()
    )
    path.write_text("time,host,load\n" + "".join(rows))
    return lambda *flags: invoke("scan", path, "--key=host", *flags)


def test_only_resolved_writes_ends_and_a_service_writes_the_same(week, tmp_path):
    flags = "--resolved", "--accept-after=6h"
    written = alerts_of(week(*flags))
    assert alerts_of(week(*flags, f"--state={tmp_path / 'state'}")) == written
    assert alerts_of(week(flags[1])) == [each for each in written if each["kind"] != "resolved"]
    ends = {each["key"]: each for each in written if each["kind"] == "resolved"}
    assert {key: (end["since"], end["outcome"]) for key, end in ends.items()} == {
        key: (first, "accepted" if key == "moved" else "recovered")
        for key, (first, _, _) in FAULTS.items()
    }
    assert ends["moved"]["message"] == "load has been accepted as the new normal after 6h"
    assert 1240 <= ends["long"]["index"] == ends["long"]["until"] < 1260


def test_the_summary_foretells_what_each_bar_leaves(week):
    def pages(summary):
        return re.search(r"pages: +(\S+) a week, from \1 in 7d\n", summary)[1]

    summary = week().stderr
    assert pages(summary) == "4"
    for flag, tried in re.findall(r"(--min-\w+) would leave about (.*)", summary):
        foretold = dict(reversed(each.split(" at ")) for each in tried.split(", "))
        assert len(set(foretold.values())) > 1
        assert {bar: pages(week(f"{flag}={bar}").stderr) for bar in foretold} == foretold
    assert summary.count("would leave") == 2
