"""Every number in a message is held against the data that raised it."""

import re

import numpy as np
import pytest

from streamapt import Monitor
from tests.detect.watching import DAY, MINUTE, START, clock, sunlight

NUMBER = r"(-?[\d.]+(?:e[-+]\d+)?)"
MOMENT = r"(?:point \d+|[\d-]+ [\d:]+ UTC)"
WHEN = r"(?: for (?:the time of day|the time of week|this part of its cycle))?"


def troubled(rng, t):
    """A stream of some kind, never negative, with a few faults of some kinds."""
    usual = rng.choice([0, 1, 4]) * sunlight(t) + rng.choice([0.1, 1])
    values = [
        lambda: 100 * usual * rng.lognormal(0, 0.05, len(t)),
        lambda: rng.poisson(5 * usual).astype(float),
        lambda: np.round(20 * usual + rng.random(len(t))),
    ][rng.integers(3)]()
    for start in rng.integers(300, len(t), 5):
        fault = values[start : start + rng.choice([1, 5, 60, 400])]
        fault *= [
            lambda: 0,
            lambda: rng.uniform(0.2, 6),
            lambda: np.linspace(1, rng.choice([0, 4]), len(fault)),  # noqa: B023
            lambda: rng.lognormal(0, 0.7, len(fault)),  # noqa: B023
        ][rng.integers(4)]()
    return values


def about(text):
    """What a number with three digits or more may stand for."""
    return pytest.approx(float(text), rel=0.006, abs=1e-12)


def check(alert, x):
    """`x` is the leading feature's past, up to the alert."""
    text = re.sub(r" \(also .*\)$", "", alert.message).removeprefix(alert.features[0] + " ")
    since = x[alert.since :]
    if said := re.fullmatch(
        rf"is {NUMBER}, (above|below) the expected {NUMBER}(?: to {NUMBER})?{WHEN}", text
    ):
        value, side, low, high = said.groups()
        assert (x[-1], *alert.expected) == (about(value), about(low), about(high or low))
        assert x[-1] > alert.expected[1] if side == "above" else x[-1] < alert.expected[0]
    elif said := re.match(rf"has moved by {NUMBER} to {NUMBER},", text):
        assert (abs(x[-1] - x[-2]), x[-1]) == tuple(map(about, said.groups()))
    elif said := re.match(rf"(?:is|has been running \w+ for a while: now) {NUMBER}(?:,|$)", text):
        assert x[-1] == about(said[1])
    elif said := re.fullmatch(
        rf"(?P<verb>rose|fell) (?:from about (?P<old>{NUMBER}) )?to (?:about )?(?P<new>{NUMBER})"
        rf" since {MOMENT}(?:, from the (?P<usual>{NUMBER}) that was usual{WHEN})?",
        text,
    ):
        old, new = said["old"] or said["usual"], said["new"]
        assert (said["verb"] == "rose") == (float(new) > float(old)) == (alert.direction == "up")
        assert about(new) in since.tolist()
        assert x.min() * 0.99 <= float(old) <= x.max() * 1.01
    elif said := re.fullmatch(
        rf"has been (\w+) since {MOMENT}: .* about {NUMBER} a reading, not {NUMBER}", text
    ):
        assert np.abs(np.diff(since)).mean() == about(said[2])
        assert (said[1] == "noisier") == (float(said[2]) > float(said[3]))
    elif text.startswith("has not moved since"):
        assert np.ptp(since) == 0
    else:
        assert re.match(rf"since {MOMENT}, .*(of readings|a new pattern)$", text), text
        for span in (span for span in alert.ranges if span.feature == alert.features[0]):
            inside = (span.low <= since) & (since <= span.high)
            assert span.share_after == pytest.approx(inside.mean())


@pytest.mark.parametrize("seed", range(40))
def test_messages_are_true(seed):
    rng, t = np.random.default_rng(seed), clock(9, 5 * MINUTE)
    values = np.column_stack([troubled(rng, t) for _ in range(1 + seed % 3)])
    alerts = (
        Monitor(accept_after=DAY / 2).update_many(values, START + t, "abc"[: 1 + seed % 3]).alerts
    )
    assert alerts
    for alert in alerts:
        check(alert, values[: alert.index + 1, "abc".index(alert.features[0])])
        assert not re.search(r" -\d|traffic|steps of", alert.message)
        assert len(set(alert.features)) == len(alert.features)
        assert 1 <= alert.severity <= 100
