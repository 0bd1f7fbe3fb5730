"""Reading findings off an alert, or off what a key's monitor says now."""

from collections.abc import Iterator, Sequence

from streamapt.detect.results import Alert
from streamapt.durations import MINUTE
from streamapt.service.keys.notes import EPISODE, Finding, LastAlert, Onset
from streamapt.service.keys.silence_alerts import SEVERITY, VIEW
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.ledger import sentences

RECENT = 15 * MINUTE  # for how long a change stays open

# A finding's fields from `kind` to `description`.
_About = tuple[str, str, str, str, float, str, str]


def of_alert(key: Key, tracked: KeyState, alert: Alert) -> Finding:
    """What an alert told of, which may be over already."""
    index = alert.index if alert.since is None else alert.since
    since, last = alert.since_time or alert.time, LastAlert.of(alert)
    if VIEW in alert.views:
        about = _silence(key, tracked, alert.features, since)
    else:
        is_episode = alert.kind == "point"
        if is_episode and (known := tracked.findings.get(EPISODE)):  # which this makes graver
            index, since = known.index, known.since
        summary = (
            sentences.episode(key, tracked, last, since)
            if is_episode
            else sentences.change(key, tracked, last)
        )
        about = alert.kind, "", last.feature, alert.direction, alert.severity, summary, last.message
    onset = _onset(tracked, since, alert.time, alert.index, alert.severity)
    return Finding(key, *about, index, since, onset)


def current(key: Key, tracked: KeyState, key_idle: float) -> Iterator[tuple[Finding, float]]:
    """What is wrong with a key now, each with the record time at which it lapses."""
    latest = tracked.monitor.n_seen - 1

    def finding(about: _About, index: int, since: float | None) -> Finding:
        onset = _onset(tracked, since, tracked.last_seen, latest, severity=about[4])
        return Finding(key, *about, index, since, onset)

    if episode := tracked.monitor.episode:
        feature, since = episode.features[0], episode.since_time
        last = tracked.last_alerts.get("point") or LastAlert(feature, None, None, "")
        texts = sentences.episode(key, tracked, last, since), last.message
        about: _About = "point", "", feature, episode.direction, episode.peak, *texts
        yield finding(about, episode.since, since), tracked.gone_at
    for kind, (time, feature, direction, severity) in tracked.changes.items():
        if time + RECENT > (tracked.last_seen or 0.0):
            last = tracked.last_alerts.get(kind) or LastAlert(feature, None, None, "")
            texts = sentences.change(key, tracked, last), last.message
            about = kind, "", feature, direction, severity, *texts
            yield finding(about, latest, time), time + RECENT
    if absences := tracked.presence and tracked.presence.absences:
        names = [name for absence in absences for name in absence.features]
        about = _silence(key, tracked, names, absences[0].since)
        yield finding(about, latest, absences[0].since), absences[-1].due + key_idle


def _silence(key: Key, tracked: KeyState, features: Sequence[str], since: float | None) -> _About:
    feature = features[0] if len(features) == 1 else ""
    summary = sentences.silence(key, tracked, features, since)
    return "point", VIEW, feature, "both", SEVERITY, summary, ""


def _onset(
    tracked: KeyState, since: float | None, time: float | None, index: int, severity: float
) -> Onset:
    if time is None:
        time = index * MINUTE if tracked.last_seen is None else tracked.last_seen
    return Onset(time if since is None else since, time, severity, tracked.pace)
