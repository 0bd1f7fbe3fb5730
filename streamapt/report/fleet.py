"""All the keys on one axis: a map of them, and their alerts as incidents."""

from datetime import tzinfo
from typing import Any

import numpy as np

from streamapt.report.incidents import group
from streamapt.report.outline import Axis, Floats, outline, wall_clock
from streamapt.report.recording import Recording, Sighting
from streamapt.report.spool import Points

MAX_KEYS_MAPPED = 1000
_COLUMNS = 240
# Thinned to this many, a key's scores still leave no column empty that had rows.
_POINTS_PER_KEY = 4 * _COLUMNS
# One cause reaches its keys, and is noticed in them, over a few rows or a few minutes.
_SLACK_ROWS, _SLACK_SECONDS = 3, 300


def describe_fleet(recording: Recording, zone: tzinfo) -> dict[str, Any] | None:
    """The map and the incidents, if there are several keys. They go by date if most rows can."""
    if len(recording.tracks) < 2:
        return None
    tracks = [track for track in recording.ranked() if track.n_rows][:MAX_KEYS_MAPPED]
    scores = [outline(recording.spool, t.scores, t.n_rows, _POINTS_PER_KEY, []) for t in tracks]
    dated = [Axis(points, zone).is_time for points in scores]
    is_time = bool(np.average(dated, weights=[track.n_rows for track in tracks]) > 0.5)
    along = "time" if is_time else "row"
    orderly = [points for points, fits in zip(scores, dated, strict=True) if fits or not is_time]
    step = _usual_step(orderly, along)

    def placed(moments: Floats) -> Floats:
        return wall_clock(moments, zone) if is_time else moments

    ends = [placed(np.array([np.nanmin(p[along]), np.nanmax(p[along])])) for p in orderly]
    first, last = float(np.min(ends)), float(np.max(ends))
    # A column spans at least two rows, so that an empty one is a gap and not jitter.
    width = max((last - first) / _COLUMNS, 2 * step * (1000 if is_time else 1))
    edges = first + width * np.arange((last - first) // width + 2)

    sightings = recording.sightings()
    moments = [(s.since_time, s.alert.time) if is_time else (s.since, s.row) for s in sightings]
    spans = np.array(moments, float).reshape(-1, 2)
    slack = max(_SLACK_ROWS * step, _SLACK_SECONDS if is_time else 0)
    xs = placed(spans.ravel()).reshape(-1, 2).tolist()
    places = list(map(recording.place_of, sightings))
    return {
        "isTime": is_time,
        "edges": edges.round(),
        "rows": [
            {"key": track.key, "scores": _highest(points["value"], placed(points[along]), edges)}
            for track, points in zip(tracks, scores, strict=True)
        ],
        "incidents": [
            [_entry(sightings[i], *xs[i]) | {"pages": bool(places[i])} for i in incident]
            for incident in group(sightings, places, spans, slack)
        ],
    }


def keys_by_turns(fleet: dict[str, Any]) -> list[str | None]:
    """The incidents' keys by rank plus place, so that a wide one does not crowd out the next."""
    turns = [
        (rank + place, key)
        for rank, incident in enumerate(fleet["incidents"])
        for place, key in enumerate(dict.fromkeys(entry["key"] for entry in incident))
    ]
    return [key for _, key in sorted(turns, key=lambda turn: turn[0])]


def _usual_step(outlines: list[Points], along: str) -> float:
    steps = np.concatenate([np.diff(p[along]) / np.diff(p["row"]) for p in outlines])
    return float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0


def _highest(values: Floats, places: Floats, edges: Floats) -> Floats:
    """The highest of the values between each two edges, or NaN where there is none."""
    highest = np.full(len(edges) + 1, np.nan)
    np.fmax.at(highest, np.searchsorted(edges, places, "right"), values)
    return highest[1:-1].round(1)


def _entry(sighting: Sighting, since_x: float, x: float) -> dict[str, Any]:
    return {"key": sighting.key, "number": sighting.number, "sinceX": since_x, "x": x}
