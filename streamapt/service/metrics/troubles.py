"""What is wrong with a key: its open episode, its silence and its recent changes."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from streamapt.detect.results import Alert
from streamapt.durations import MINUTE
from streamapt.service.keys.silence_alerts import SEVERITY, VIEW
from streamapt.service.keys.state import Key, KeyState, Said
from streamapt.service.metrics import sentences

RECENT = 15 * MINUTE  # for how long a change is shown


class Trouble(NamedTuple):
    """An episode, a silence or a change. A key has at most one of each `kind` and `view`."""

    kind: str
    view: str
    feature: str
    direction: str
    severity: float

    def labels(self) -> dict[str, str]:
        return {name: text for name, text in self._asdict().items() if isinstance(text, str)}


class Finding(NamedTuple):
    """A trouble and its sentence, with the record times at which it began and will lapse."""

    trouble: Trouble
    summary: str
    since: float | None
    lapses_at: float


def gone_at(tracked: KeyState) -> float:
    """The record time at which the key is taken to be gone, unless it reports again."""
    return (tracked.last_seen or 0.0) + tracked.patience


def lasting(key: Key, tracked: KeyState, key_idle: float) -> Iterator[Finding]:
    """The troubles that the key has now."""
    if episode := tracked.monitor.episode:
        trouble = Trouble("point", "", episode.features[0], episode.direction, episode.peak)
        said = tracked.said.get("point") or Said(trouble.feature, None, None, "")
        summary = sentences.episode(key, tracked, said, episode.since_time)
        yield Finding(trouble, summary, episode.since_time, gone_at(tracked))
    for kind, (time, feature, direction, severity) in tracked.changes.items():
        if time + RECENT > (tracked.last_seen or 0.0):
            said = tracked.said.get(kind) or Said(feature, None, None, "")
            trouble = Trouble(kind, "", feature, direction, severity)
            yield Finding(trouble, sentences.change(key, tracked, said), time, time + RECENT)
    if absences := tracked.presence and tracked.presence.absences:
        names = [name for absence in absences for name in absence.features]
        yield _silence(key, tracked, names, absences[0].since, absences[-1].due + key_idle)


def raised(key: Key, tracked: KeyState, alert: Alert) -> Finding:
    """The trouble that an alert told of, which may be over already."""
    since, time = alert.since_time or alert.time, alert.time or 0.0
    if VIEW in alert.views:
        return _silence(key, tracked, alert.features, since, time)
    trouble = Trouble(alert.kind, "", alert.features[0], alert.direction, alert.severity)
    if alert.kind == "point":
        return Finding(trouble, sentences.episode(key, tracked, Said.of(alert), since), since, time)
    return Finding(trouble, sentences.change(key, tracked, Said.of(alert)), since, time)


def _silence(
    key: Key, tracked: KeyState, features: Sequence[str], since: float | None, lapses_at: float
) -> Finding:
    trouble = Trouble("point", VIEW, features[0] if len(features) == 1 else "", "both", SEVERITY)
    return Finding(trouble, sentences.silence(key, tracked, features, since), since, lapses_at)
