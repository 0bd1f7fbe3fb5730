"""With `--histograms`, the committed alerts are those of `scan`, through a kill in mid-fault."""

import numpy as np

from tests.service.streams import scan_bytes

BOUNDS = 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, "+Inf"
START, SLOW = 1_700_000_040, range(100, 110)
OPTIONS = "--histograms", "--format=prometheus", "--resolved"


def scrapes() -> list[bytes]:
    """Totals, a minute apart. While SLOW, a twentieth of the requests take 1.8 s."""
    latencies = np.random.default_rng(0).lognormal(-3, 0.5, (130, 1000, 1))
    latencies[SLOW, :50] = 1.8
    totals = (latencies <= np.array(BOUNDS, float)).sum(axis=1).cumsum(axis=0)
    return [
        "".join(
            f'wait_seconds_bucket{{le="{bound}"}} {total} {1000 * (START + 60 * minute)}\n'
            for bound, total in zip(BOUNDS, row, strict=True)
        ).encode()
        for minute, row in enumerate(totals)
    ]


def test_totals_and_an_open_episode_outlive_a_sigkill(deploy):
    messages, deployment = scrapes(), deploy()
    page, end = expected = scan_bytes(b"".join(messages), *OPTIONS)
    assert page["message"] == "wait_seconds from 1 to 2.5 s went from 0% to 5% of requests"
    assert end["kind"] == "resolved"
    for part in messages[:105], messages[105:]:
        deployment.send(("web", message) for message in part)
        copy = deployment.start("--session-timeout=1", "--snapshot-interval=0", *OPTIONS)
        deployment.wait_until_consumed(copy)
        copy.kill()
    assert deployment.alerts() == expected
