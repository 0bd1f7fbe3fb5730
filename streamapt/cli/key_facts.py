"""What `streamapt state` says of a key."""

from collections.abc import Iterator
from typing import Any

from streamapt import Monitor
from streamapt.cli.summary import plural
from streamapt.detect.explain.recall import Recall
from streamapt.detect.explain.wording import moment
from streamapt.durations import spell_duration
from streamapt.service.keys.notes import EPISODE, SILENCE
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.ledger.sentences import readable

HEADING = f"{'records':>9}  {'last seen':23}  {'state':7}  key"
# A value at which no counter has restarted. What is expected of a value does not depend on it.
_ANY_VALUE = 1e30


def line(key: Key, tracked: KeyState) -> str:
    """A line to go below `HEADING`."""
    monitor, findings = tracked.monitor, tracked.findings
    state = "episode" if EPISODE in findings else "silent" if SILENCE in findings else "calm"
    return f"{monitor.n_seen:9,}  {_when(tracked, tracked.last_seen):23}  {state:7}  {key or ''}"


def facts(key: Key, tracked: KeyState) -> Iterator[tuple[str, str]]:
    """Labelled lines."""
    monitor, first, last = tracked.monitor, tracked.first_seen, tracked.last_seen
    span = "" if first is None or last is None else f" over {spell_duration(abs(last - first))}"
    yield "key", key or "(none)"
    yield "age", plural(monitor.n_seen, "record") + span
    yield "last seen", _when(tracked, last)
    if tracked.of_numbers is not None:
        yield from _features(tracked.of_numbers, None if last is None else last + tracked.step)
    else:
        yield "feature", f"{monitor.features[0]}, a distribution"
        yield "  skipped", f"{plural(monitor.n_skipped, 'interval')}, empty or after a reset"
    if episode := tracked.findings.get(EPISODE):
        since = moment(episode.index, episode.since, monitor.options["timezone"])
        yield "episode", f"open since {since}, with a peak severity of {episode.severity:.1f}"
        if episode.description:
            yield "  alert", episode.description
        if episode.incident:
            yield "incident", episode.incident.name
    else:
        yield "episode", "none"
    for absence in (
        tracked.presence.absences if tracked.presence and SILENCE in tracked.findings else ()
    ):
        yield "silent", f"{', '.join(absence.features)} since {_when(tracked, absence.since)}"


def _features(monitor: Monitor, next_time: float | None) -> Iterator[tuple[str, str]]:
    expected = _expected_next(monitor, next_time)
    for f, name in enumerate(monitor.features):
        rhythm = Recall(monitor._state, monitor._features, f).when.removeprefix(" for ")
        yield "feature", name
        yield "  rhythm", f"follows {rhythm}" if rhythm else "none found"
        if name in expected:
            yield "  expected", "{} to {}".format(*readable(*expected[name]))
        elif name not in monitor.options["categorical"]:
            yield "  expected", "nothing yet; it is still warming up"


def _expected_next(monitor: Monitor, time: float | None) -> Any:
    """Each feature's range for the next record, which a copy of the monitor is given."""
    monitor = Monitor.from_bytes(monitor.to_bytes())
    numeric = [name for name in monitor.features if name not in monitor.options["categorical"]]
    return monitor.update(dict.fromkeys(numeric, _ANY_VALUE), time).expected or {}


def _when(tracked: KeyState, time: float | None) -> str:
    return "never" if time is None else moment(0, time, tracked.monitor.options["timezone"])
