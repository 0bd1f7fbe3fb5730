"""Recordings with alerts placed by the test, so that it does not depend on the detector."""

from dataclasses import replace
from types import SimpleNamespace

from streamapt.detect.results import Alert, Episode, Range
from streamapt.records import Record
from streamapt.records.record import Histogram
from streamapt.report import Recording

START = 1_700_006_400  # 2023-11-15 00:00 UTC
MARKUP = '</script><img src=x onerror=alert(1)><a href="x">&amp; <b>$data</b> %{x}'
CALM = SimpleNamespace(score=0.5, expected=None, alerts=())


def alert(kind, index, feature="value", since=None, low=None, high=None, score=9.0, severity=1.0):
    moved = Range(feature=feature, low=low, high=high, share_before=0.1, share_after=0.9)
    return Alert(
        kind=kind,
        index=index,
        time=None,
        since=since,
        value=1.0,
        expected=None,
        direction="up",
        score=score,
        p_value=1e-6,
        features=(feature,),
        views=("value",),
        ranges=() if kind == "point" else (moved,),
        message=f"{feature} had a {kind} at {index}.",
        severity=severity,
    )


def record(recording: Recording, columns, alerts=(), key=None, timed=True, first_index=0):
    """Add rows a minute apart. Each numeric value is expected within 1 of the one before."""

    def time(index):
        return START + 60.0 * (index - first_index) if timed and index is not None else None

    alerts = [replace(a, time=time(a.index), since_time=time(a.since)) for a in alerts]
    expected = None
    for row, cells in enumerate(zip(*columns.values(), strict=True)):
        values = {
            n: x if isinstance(x, str) else float(x) for n, x in zip(columns, cells, strict=True)
        }
        raised = tuple(each for each in alerts if each.index == first_index + row)
        score = raised[0].score if raised else 0.5
        result = SimpleNamespace(score=score, expected=expected, alerts=raised)
        recording.add(Record(key, time(first_index + row), values), result)
        expected = {n: (x - 1, x + 1) for n, x in values.items() if isinstance(x, float)}


def range_alert(index, low, high, after, before=0.0, feature="latency", severity=5.0):
    """A distribution's alert."""
    moved = Range(feature=feature, low=low, high=high, share_before=before, share_after=after)
    return replace(alert("point", index, feature, severity=severity), ranges=(moved,))


def record_histograms(
    recording: Recording, intervals, alerts=(), episodes=(), key=None, name="latency", minutes=None
):
    """Add intervals, each its bounds and counts. An episode is its first row, last and outcome."""
    times = [START + 60.0 * minute for minute in minutes or range(len(intervals))]
    for row, (time, (bounds, counts)) in enumerate(zip(times, intervals, strict=True)):
        raised = [replace(each, time=time) for each in alerts if each.index == row]
        result = SimpleNamespace(score=0.5, expected=None, alerts=raised)
        recording.add(Record(key, time, {name: Histogram(tuple(bounds), tuple(counts))}), result)
        for first, outcome in [(first, how) for first, last, how in episodes if last == row]:
            ends = {"since": first, "since_time": times[first], "until": row, "until_time": time}
            episode = Episode(peak=5.0, features=(name,), direction="up", outcome=outcome, **ends)
            recording.add_episode(key, episode, n_rows=row - first)
