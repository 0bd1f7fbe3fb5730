"""`scan --every` on files and pipes of single events."""

import json
from datetime import datetime, timedelta

import pytest

from tests.cli.commands import alerts_of, invoke, read_scores
from tests.service.events.traffic import FLAGS, SLOW, START, STOPPED, requests

EVENTS = requests()


def as_json(events):
    return "".join(f"{json.dumps(event)}\n" for event in events)


def as_csv(events):
    rows = [events[0].keys(), *(event.values() for event in events)]
    return "".join(f"{','.join(map(str, row))}\n" for row in rows)


@pytest.fixture(scope="module")
def alerts():
    return alerts_of(invoke("scan", "-", *FLAGS, stdin=as_csv(EVENTS)))


def test_slow_requests_and_a_host_that_stops_each_page(alerts):
    slow, stopped = (alert for alert in alerts if alert["kind"] == "point")
    assert slow["key"] == "web-1|latency"
    assert 0 < slow["time"] - (START + 60 * SLOW.start) <= 180
    assert slow["ranges"][0]["low"] < 2 <= slow["ranges"][0]["high"]
    assert slow["message"].startswith("latency from ")
    assert (stopped["key"], stopped["features"][0], stopped["value"]) == ("web-2", "count", 0)
    assert stopped["time"] == START + 60 * (STOPPED.start + 1)


def test_a_state_file_keeps_open_intervals_and_its_every(alerts, tmp_path):
    state, cut, found = f"--state={tmp_path / 'state'}", len(EVENTS) // 2 + 7, []
    for part in EVENTS[:cut], EVENTS[cut:]:
        found += alerts_of(invoke("scan", "-", *FLAGS, state, stdin=as_json(part)))
    assert found == alerts
    assert "web-2|latency" in invoke("state", "list", tmp_path / "state").stdout
    for flags, complaint in ([], "with --every"), (["--every=5m"], "with --every 1m"):
        result = invoke("scan", "-", *flags, state, stdin=as_json(EVENTS[:1]))
        assert (result.exit_code, f"it was learned {complaint}." in result.stderr) == (1, True)


def test_a_state_of_plain_records_is_refused(tmp_path):
    flags, text = ["scan", "-", f"--state={tmp_path / 'state'}"], as_json(EVENTS[:1])
    assert invoke(*flags, stdin=text).exit_code == 0
    assert "it was learned without --every" in invoke(*flags, "--every=1m", stdin=text).stderr


@pytest.mark.parametrize("write", [as_csv, as_json])
def test_events_need_no_number_and_those_left_out_are_counted(write, tmp_path):
    times = [*range(200), 3, "", 10**6, *range(200, 250)]
    text = write([{"time": time and START + time, "path": "/"} for time in times[1:]])
    result = invoke("scan", "-", "--every=1m", "--scores", tmp_path / "scores.csv", stdin=text)
    assert [row["count"] for row in read_scores(tmp_path / "scores.csv") if row["time"]] == [
        "59.0"
    ] + ["60.0"] * 3
    assert "1 bad row, 1 late event, 1 event far ahead of its time" in result.stderr
    assert "the event has no time" in result.stderr
    assert "leaves 10 events unscored" in result.stderr


def test_events_that_step_back_a_little_as_the_clocks_go_back_keep_their_hour():
    seconds = [*range(0, 7200, 20), *range(3600, 10_800, 20)]
    seconds[200], seconds[201] = seconds[201], seconds[200]
    events = [{"time": datetime(2025, 10, 26, 1) + timedelta(seconds=each)} for each in seconds]
    flags = "--every=1m", "--lateness=30s", "--timezone=Europe/Rome"
    result = invoke("scan", "-", *flags, stdin=as_csv(events))
    assert (alerts_of(result), "late" in result.stderr) == ([], False)


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        (["--distribution=latency"], "--distribution needs --every"),
        (["--lateness=0"], "--lateness needs --every"),
        (["--every=0"], "too short"),
        (["--every=1s", "--lateness=1d"], "1,000 times --every"),
        (["--every=1m", "--categorical=host"], "name its field with --key"),
        (["--every=1m", "--distribution=latncy"], "--distribution 'latncy' names no"),
        (["--every=1m", "--distribution=host"], "holds text"),
    ],
)
def test_mistakes_are_named(flags, complaint):
    result = invoke("scan", "-", *flags, stdin=as_csv(EVENTS[:50]))
    assert result.exit_code != 0
    assert complaint in result.stderr


def test_events_without_times_are_refused():
    assert "pass --time" in invoke("scan", "-", "--every=1m", stdin="latency\n1\n2\n").stderr
