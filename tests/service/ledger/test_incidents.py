"""Which findings are one incident, and what its page says."""

import random
import re
from unittest.mock import Mock

import pytest

from streamapt.prometheus.alertmanager import NotPosted
from streamapt.service.keys.notes import Finding, Onset
from streamapt.service.keys.overrides import Override
from streamapt.service.ledger.incidents import Incidents
from tests.cli.commands import invoke
from tests.service.ledger.polling import WARM, Peer, killed_at_the_end, poll
from tests.service.processes import wait_for

GRAVE = 1e4


def grouped(pace=60.0, **onsets):
    """Each incident's keys, given each one's start in minutes, and any delay and severity."""
    incidents, found = Incidents(), {}
    for key, onset in random.Random(0).sample(list(onsets.items()), len(onsets)):
        minute, delay, severity = onset if isinstance(onset, tuple) else (onset, 0, 5)
        onset = Onset(60.0 * minute, 60.0 * (minute + delay), severity, pace)
        incidents.add(Finding(key, "point", "", "x", "up", severity, "", "", 0, None, onset), {})
    for finding in sorted(incidents.group(float("inf")), key=lambda finding: finding.rank):
        found[finding.incident.name] = found.get(finding.incident.name, "") + finding.key
    return list(found.values())


def test_a_steady_trickle_is_not_one_long_incident():
    assert grouped(a=0, b=2, c=4, d=6, e=8, f=10, g=12) == ["abc", "def", "g"]


def test_keys_are_listed_earliest_first_and_then_gravest():
    assert grouped(a=(1, 0, 99), b=(0, 0, 2), c=(0, 0, 3), d=(-1, 4, 1)) == ["dcba"]


def test_slow_records_widen_the_window():
    assert grouped(pace=600.0, a=0, b=20, c=30) == ["ab", "c"]


def test_what_is_noticed_late_joins_only_for_a_while():
    assert grouped(a=0, b=(1, 10, 10), c=(2, 60, 10)) == ["ab", "c"]


@pytest.mark.parametrize(("pace", "expected"), [(1.0, ["ab", "cd"]), (15.0, ["abcd"])])
def test_a_grave_fault_does_not_hide_behind_a_slight_alert_many_records_before(pace, expected):
    assert grouped(pace, a=(0, 0, 1), b=(1, 0, 4), c=(3, 0, 90), d=(4, 0, 2)) == expected


def firing(peer, count):
    wait_for(lambda: len(peer.firing()) == count, f"{count} to fire", interval=0.01)
    return peer.firing()


def test_an_incident_is_one_alert_through_kills_until_its_last_key_recovers(tmp_path):
    peer, levels = Peer(), dict.fromkeys("abcdefg", 0)

    def run(minutes, lines, **changes):
        """Waits until the description has these last lines, without the values and times."""
        levels.update(changes)
        with killed_at_the_end(tmp_path / "state", peer, by_incident=True) as service:
            poll(service, minutes, **levels)

            def has_them():
                text = "".join(each.annotations["description"] for each in peer.latest())
                return re.sub(r": x is .*UTC", "", text).splitlines()[-len(lines) :] == lines

            wait_for(has_them, lines, interval=0.01)

    with killed_at_the_end(tmp_path / "state", peer) as service:
        poll(service, range(WARM), **levels)
    run(range(WARM, WARM + 2), ["f", "g"], f=GRAVE, g=GRAVE / 400)
    run(range(WARM + 2, WARM + 4), ["and 2 more"], **dict.fromkeys("abcde", GRAVE))
    (alert,) = peer.firing()
    assert re.fullmatch(
        r"Started with f: x is .*; 6 more keys followed", alert.annotations["summary"]
    )
    assert alert.labels.keys() == {"alertname", "severity", "kind", "incident"}
    assert alert.labels["incident"].startswith("1970-01-01T05:00Z-")
    listed = re.findall(r"^(\w):", alert.annotations["description"], re.MULTILINE)
    last = next(key for key in levels if key not in listed)

    lines = [last, "and 1 more", "Still open: 1 of 7 keys."]
    run(range(WARM + 4, WARM + 100), lines, **dict.fromkeys(levels.keys() - {last}, 0))
    assert all("outcome" not in each.annotations for each in peer.notices)
    with killed_at_the_end(tmp_path / "state", peer, by_incident=True) as service:
        poll(service, range(WARM + 100, WARM + 200), **dict.fromkeys(levels, 0))
        (end,) = wait_for(peer.resolved, "its end", interval=0.01)
    assert (end.labels, end.annotations["outcome"]) == (alert.labels, "recovered")


def test_each_team_gets_a_page_and_a_silence_is_part_of_it():
    peer = Peer()
    teams = [Override({}, {"team": name}, f"{name}*") for name in ("db", "web")]
    with killed_at_the_end(None, peer, by_incident=True, overrides=teams, silence=180.0) as service:
        poll(service, range(WARM), db1=0, db2=0, web1=0, web2=0)
        poll(service, range(WARM, WARM + 5), db1=GRAVE, db2=GRAVE, web1=GRAVE)
        texts = {each.labels["team"]: each.annotations["summary"] for each in firing(peer, 2)}
    assert texts["web"].startswith("Started with web2: x has stopped reporting")
    assert [text.endswith("1 more key followed") for text in texts.values()] == [True, True]


def test_an_incident_is_critical_from_its_first_grave_key_to_its_end():
    peer = Peer()
    with killed_at_the_end(None, peer, by_incident=True, critical=60) as service:
        poll(service, range(WARM), a=0, b=0)
        poll(service, range(WARM, WARM + 1), a=25, b=0)
        assert [each.labels["severity"] for each in firing(peer, 1)] == ["warning"]
        poll(service, range(WARM + 1, WARM + 2), a=25, b=GRAVE)
        poll(service, range(WARM + 2, WARM + 100), a=25, b=0)
        wait_for(lambda: "(recovered)" in peer.notices[-1].annotations["description"], "b's end")
        assert [each.labels["severity"] for each in peer.firing()] == ["warning", "critical"]
        poll(service, range(WARM + 100, WARM + 200), a=0, b=0)
        firing(peer, 0)


def test_what_ended_while_it_waited_for_its_incident_pages_after_a_kill(tmp_path):
    peer = Peer()
    with killed_at_the_end(tmp_path / "state", peer, by_incident=True) as service:
        poll(service, range(WARM), a=0)
        poll(service, range(WARM, WARM + 1), complete_to=0, a=GRAVE)
        poll(service, range(WARM + 1, WARM + 100), complete_to=0, a=0)
        assert not service.engine.monitors.tracked["a"].pages
    with killed_at_the_end(tmp_path / "state", peer, by_incident=True):
        wait_for(peer.resolved, "its end", interval=0.01)
    assert [each.annotations.get("outcome") for each in peer.notices] == [None, "recovered"]


def test_a_key_that_flaps_while_no_peer_answers_keeps_few_pages():
    peer = Peer()
    peer.post = Mock(side_effect=NotPosted("away"))
    with killed_at_the_end(None, peer) as service:
        poll(service, range(WARM), a=0)
        for n in range(6):
            poll(service, range(start := WARM + 137 * n, start + 1), a=GRAVE * 10**n)
            poll(service, range(start + 1, start + 137), a=0)
        first, *_, last = pages = service.engine.monitors.tracked["a"].pages
    assert len(pages) <= 3
    assert "05:00" in first.annotations["summary"]
    assert "16:25" in last.annotations["summary"]


def test_a_backtest_counts_the_same_however_its_rows_are_sorted(tmp_path):
    rng, starts = random.Random(0), {"a": 901, "b": 900, "c": 903, "d": 1200}
    rows = [
        (60 * n, key, rng.gauss(100, 1) + GRAVE * (0 <= n - start < 3))
        for key, start in starts.items()
        for n in range(7 * 1440)
    ]
    for table in rows, sorted(rows):
        text = "time,host,load\n" + "".join(f"{1.8e9 + t:.0f},{key},{x}\n" for t, key, x in table)
        flags = "scan", "-", "--key=host", "--min-severity=10"
        summary = invoke(*flags, "--incidents", stdin=text).stderr
        assert re.search(r"incidents: 2; the widest started with b at .* and has 3 keys", summary)
        assert "2 a week" in summary
    assert "4 a week" in invoke(*flags, stdin=text).stderr
