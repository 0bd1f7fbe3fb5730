"""An episode's end, as `--resolved` writes it."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

from streamapt.detect.results import Alert, Batch, Episode, Result
from streamapt.durations import spell_duration
from streamapt.records.record import listed

# What a monitor tells of. An episode here is one that has ended.
Event = Alert | Episode


def events_of(verdict: Result | Batch) -> Sequence[Event]:
    """One monitor's events by observation. An end follows the alerts of its own."""
    if not (ended := verdict.ended):
        return verdict.alerts
    events: list[Event] = [*verdict.alerts, *(ended if isinstance(ended, list) else [ended])]
    return sorted(events, key=index_of)


def index_of(event: Event) -> int:
    """The observation at which it happened."""
    return event.index if isinstance(event, Alert) else event.until or 0


def as_message(episode: Episode) -> dict[str, Any]:
    """Its fields, and those by which a reader of alerts sorts and shows any message."""
    if episode.since_time is None or episode.until_time is None:
        length = f"{(episode.until or 0) - episode.since:,} points"
    else:
        length = spell_duration(abs(episode.until_time - episode.since_time))
    verb = "has" if len(episode.features) == 1 else "have"
    what = "recovered" if episode.outcome == "recovered" else "been accepted as the new normal"
    return {
        "kind": "resolved",
        "index": episode.until,
        "time": episode.until_time,
        **asdict(episode),
        "message": f"{listed(episode.features)} {verb} {what} after {length}",
        "severity": episode.peak,
    }
