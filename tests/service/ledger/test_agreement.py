"""`streamapt state`, the metrics and the pager have the same episodes and silences open."""

import random

import pytest

from streamapt.service.engine.sink import Sink
from tests.cli.commands import invoke
from tests.service.ledger.polling import WARM, Peer, killed_at_the_end, poll
from tests.service.processes import wait_for

KEYS = "abc"


def by_state(path):
    shown = {key: invoke("state", "show", path, key).stdout for key in KEYS}
    episodes = {(key, "") for key, text in shown.items() if "open since" in text}
    silences = {(key, "silence") for key, text in shown.items() if "silent:" in text}
    listed = map(str.split, invoke("state", "list", path).stdout.splitlines()[1:])
    assert {row[-1] for row in listed if row[-2] != "calm"} == {k for k, _ in episodes | silences}
    return episodes | silences


def by_metrics(service):
    samples = (each for family in service.metrics.registry.collect() for each in family.samples)
    labels = (each.labels for each in samples if each.name == "streamapt_alert_active")
    return {(each["key"], each["view"]) for each in labels if each["kind"] == "point"}


def by_pager(peer):
    return {(each.labels["key"], each.labels.get("view", "")) for each in peer.firing()}


def agreed(path, service, peer):
    found = by_metrics(service)
    assert by_state(path) == found
    wait_for(lambda: by_pager(peer) == found, "the pager to agree", interval=0.002)
    return found


@pytest.mark.parametrize("seed", range(3))
def test_they_agree_through_faults_gaps_kills_and_other_settings(seed, tmp_path):
    rng, path, peer = random.Random(seed), tmp_path / "state", Peer()
    now, levels, seen = WARM, dict.fromkeys(KEYS, 0), []
    with killed_at_the_end(path, peer, silence=900.0) as service:
        poll(service, range(now), **levels)
    for _ in range(6):
        window = 60.0 * (now - rng.randrange(20)), 60.0 * (now + rng.randrange(1, 40))
        options = rng.choice([{}, {"maintenance": [window]}, {"direction": "down"}])
        silence = rng.choice([900.0, 900.0, None])
        with killed_at_the_end(path, peer, options=options, silence=silence) as service:
            seen.append(agreed(path, service, peer))
            for _ in range(4):
                levels[rng.choice(KEYS)] = rng.choice([0, 0, 1e4, -1e4, None])
                poll(service, range(now, now := now + rng.choice([1, 8, 40])), **levels)
                seen.append(agreed(path, service, peer))
    assert len(set(map(frozenset, seen))) > 3


def test_a_window_of_maintenance_that_is_added_in_mid_episode(tmp_path):
    path, peer = tmp_path / "state", Peer()
    with killed_at_the_end(path, peer) as service:
        poll(service, range(WARM), a=0)
        poll(service, range(WARM, WARM + 5), a=1e4)
    window = {"maintenance": [(60.0 * (WARM + 5), 60.0 * (WARM + 100))]}
    with killed_at_the_end(path, peer, options=window) as service:
        poll(service, range(WARM + 5, WARM + 100), a=0)
        assert agreed(path, service, peer) == {("a", "")}
        poll(service, range(WARM + 100, WARM + 200), a=0)
        assert agreed(path, service, peer) == set()


def test_a_sink_is_shown_each_finding_from_its_alert_to_its_end(tmp_path):
    class Diary(Sink):
        def publish(self, commit):
            lines.extend(f"{each.key} alerts" for each, _ in commit.changes.raised if each.pages)
            lines.extend(
                f"{each.key} {each.outcome}" for each in commit.changes.ended if each.pages
            )

    lines = []
    with killed_at_the_end(None, Peer()) as service:
        service.engine.sinks.append(Diary())
        poll(service, range(WARM), a=0, b=0)
        poll(service, range(WARM, WARM + 1), a=1e4, b=1e4)
        poll(service, range(WARM + 1, WARM + 100), a=0)
    assert lines == ["a alerts", "b alerts", "a recovered", "b no longer reports"]
