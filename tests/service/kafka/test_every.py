"""With `--every`, the committed alerts are those of `scan`, however often the daemon is killed."""

import json

from tests.service.events.traffic import FLAGS, requests
from tests.service.streams import scan_bytes

OPTIONS = *FLAGS, "--resolved", "--silence=5m"


def test_ten_sigkills_with_intervals_open(deploy):
    events, deployment = requests(), deploy()
    events[5000:5000] = [events[0], events[0] | {"time": 4e9}]  # one late, and one wild
    expected = scan_bytes("\n".join(map(json.dumps, events)).encode(), *OPTIONS)
    assert {alert["key"] for alert in expected} == {"web-1|latency", "web-2"}
    assert "resolved" in {alert["kind"] for alert in expected}

    # The first is before any buckets are chosen, and the last six are within the faults.
    cuts = [100, 2000, 5002, 9000, 10_850, 11_000, 11_250, 11_500, 11_800, 12_100, len(events)]
    assert sum(10 < events[cut]["time"] % 60 < 50 for cut in cuts[:-1]) >= 5
    for kill, (start, end) in enumerate(zip([0, *cuts], cuts, strict=False)):
        # Some copies store the open intervals at each commit, and the others leave a replay.
        trailing = f"--snapshot-interval={0 if kill in (0, 5) else 3600}"
        copy = deployment.start("--session-timeout=1", trailing, *OPTIONS)
        deployment.send((None, event) for event in events[start:end])
        if kill in (1, 3, 4, 6, 8):  # before these events are committed, as a rule
            copy.wait_for(lambda copy=copy: copy.events("restored"), "a restore")
        else:
            deployment.wait_until_consumed(copy)
        if end < len(events):
            copy.kill()
    assert deployment.alerts() == expected
    copy.wait_for(lambda: copy.metric("records_total")["counted"], "the events to be counted")
    assert copy.metric("records_total")["counted"] == cuts[-1] - cuts[-2]


def test_a_state_that_was_learned_without_the_flag_is_refused(deploy):
    deployment = deploy()
    deployment.send([("a", 1.0)])
    deployment.consume().terminate()
    assert "it was learned without --every" in deployment.start("--every=1m").error()
