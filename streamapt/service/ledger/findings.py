"""Reading findings off an alert, or off what a key's monitor says now."""

from collections.abc import Iterator, Sequence

from streamapt.detect.results import Alert
from streamapt.durations import MINUTE
from streamapt.service.keys.notes import Finding, LastAlert
from streamapt.service.keys.silence_alerts import SEVERITY, VIEW
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.ledger import sentences

RECENT = 15 * MINUTE  # for how long a change stays open


def of_alert(key: Key, tracked: KeyState, alert: Alert) -> Finding:
    """What an alert told of, which may be over already."""
    index = alert.index if alert.since is None else alert.since
    since = alert.since_time or alert.time
    if VIEW in alert.views:
        return _silence(key, tracked, alert.features, index, since)
    last = LastAlert.of(alert)
    if alert.kind == "point":
        summary = sentences.episode(key, tracked, last, since)
    else:
        summary = sentences.change(key, tracked, last)
    about = last.feature, alert.direction, alert.severity
    return Finding(key, alert.kind, "", *about, summary, alert.message, index, since)


def current(key: Key, tracked: KeyState, key_idle: float) -> Iterator[tuple[Finding, float]]:
    """What is wrong with a key now, each with the record time at which it lapses."""
    latest = tracked.monitor.n_seen - 1
    if episode := tracked.monitor.episode:
        feature, since = episode.features[0], episode.since_time
        last = tracked.last_alerts.get("point") or LastAlert(feature, None, None, "")
        about = feature, episode.direction, episode.peak
        texts = sentences.episode(key, tracked, last, since), last.message
        yield Finding(key, "point", "", *about, *texts, episode.since, since), tracked.gone_at
    for kind, (time, feature, direction, severity) in tracked.changes.items():
        if time + RECENT > (tracked.last_seen or 0.0):
            last = tracked.last_alerts.get(kind) or LastAlert(feature, None, None, "")
            texts = sentences.change(key, tracked, last), last.message
            change = Finding(key, kind, "", feature, direction, severity, *texts, latest, time)
            yield change, time + RECENT
    if absences := tracked.presence and tracked.presence.absences:
        names = [name for absence in absences for name in absence.features]
        silence = _silence(key, tracked, names, latest, absences[0].since)
        yield silence, absences[-1].due + key_idle


def _silence(
    key: Key, tracked: KeyState, features: Sequence[str], index: int, since: float | None
) -> Finding:
    feature = features[0] if len(features) == 1 else ""
    summary = sentences.silence(key, tracked, features, since)
    return Finding(key, "point", VIEW, feature, "both", SEVERITY, summary, "", index, since)
