"""What the page shows of each key, within a budget that keeps it quick."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import tzinfo
from typing import Any

from streamapt.report.densities import category_shares, compared_densities, fitted_density
from streamapt.report.heat import Heat
from streamapt.report.names import short_names
from streamapt.report.outline import Axis, outline, rounded
from streamapt.report.recording import Feature, Recording, Sighting, Span, Track
from streamapt.report.spool import Spool

MAX_CHARTS = 500
MAX_FEATURES_SHOWN = 12
MAX_COMPARISONS = 1000
# Empirical Bayes takes most of a fit's time, so later charts keep the default prior.
_TUNED_CHARTS = 50
_POINTS_PER_PAGE = 300_000
_POINTS_PER_KEY = 60_000
_POINTS_PER_SERIES = 25_000
_LEAST_POINTS = 400
_CELLS_PER_POINT = 8  # of a heat map, which take as many bytes


def describe_keys(
    recording: Recording, window: int, zone: tzinfo, urgent: Sequence[str | None] = ()
) -> list[dict[str, Any]]:
    """Every key, most anomalous first. The page's room for charts goes to the `urgent` first."""
    sightings = defaultdict(list)
    for sighting in sorted(recording.sightings(), key=lambda sighting: sighting.number):
        sightings[sighting.key].append(sighting)
    names = short_names(recording.tracks, recording.query_of)
    keys = {
        track.key: {
            "key": track.key,
            **names.get(track.key, {}),
            "rows": track.n_rows,
            "severity": track.severity,
            "counts": track.n_alerts,
            "alerts": list(map(_alert, sightings[track.key])),
        }
        for track in recording.ranked()
    }
    charts = _Charts(recording.spool, window, zone)
    for rank, key in enumerate(dict.fromkeys([*urgent, *keys])):
        if charts.has_room() and keys[key]["rows"]:
            points = _points_for(rank, len(keys))
            keys[key] |= charts.describe(recording.tracks[key], sightings[key], points)
    return list(keys.values())


def _alert(sighting: Sighting) -> dict[str, Any]:
    return sighting.alert.to_dict() | {"number": sighting.number}


def _episode(span: Span, axis: Axis, last_time: float) -> dict[str, Any]:
    """One that began before this scan is drawn from its first row, and an open one to its last."""
    episode = span.episode
    times = [(span.first and episode.since_time) or 0, episode.until_time or last_time]
    since_x, x = axis.of_rows([span.first, span.last], times)
    return {"sinceX": since_x, "x": x, "features": episode.features, "outcome": episode.outcome}


def _points_for(rank: int, n_keys: int) -> int:
    """The page's points, shared in proportion to 1, 1/2, 1/3 and so on down the ranking."""
    total = sum(1 / place for place in range(1, min(n_keys, MAX_CHARTS) + 1))
    return min(int(_POINTS_PER_PAGE / (rank + 1) / total), _POINTS_PER_KEY)


@dataclass
class _Charts:
    spool: Spool
    window: int
    zone: tzinfo
    n_charts: int = 0
    n_comparisons: int = 0

    def has_room(self) -> bool:
        return self.n_charts < MAX_CHARTS

    def describe(self, track: Track, sightings: list[Sighting], points: int) -> dict[str, Any]:
        by_alerts = sorted(track.features, key=lambda name: -track.features[name].n_alerts)
        shown = [name for name in track.features if name in by_alerts[:MAX_FEATURES_SHOWN]]
        self.n_charts += len(shown) or 1
        budget = min(max(points // (len(shown) + 1), _LEAST_POINTS), _POINTS_PER_SERIES)
        rows = [sighting.row for sighting in sightings]
        scores = outline(self.spool, track.scores, track.n_rows, budget, rows)
        axis = Axis(scores, self.zone)
        heats = {
            name: Heat(self.spool, track, histograms, scores, axis)
            for name in shown
            if (histograms := track.features[name].histograms) and histograms.requests.any()
        }

        def chart(name: str) -> dict[str, Any]:
            if name in heats:
                return heats[name].map(_CELLS_PER_POINT * budget, sightings) | {"name": name}
            feature = track.features[name]
            drawn = outline(self.spool, feature.series, track.n_rows, budget, rows)
            curves = {
                part: rounded(drawn[part], drawn["value"]) for part in ("value", "low", "high")
            }
            return curves | {
                "name": name,
                "categories": list(feature.categories),
                "x": axis.of_points(drawn).astype(int),
                "fit": self._fit(feature, track.n_rows),
            }

        changes = [sighting for sighting in sightings if sighting.alert.kind == "change"]

        def explained(sighting: Sighting) -> dict[str, Any]:
            if sighting.alert.ranges and (name := sighting.alert.ranges[0].feature) in heats:
                return self._mark(heats[name], name, sighting)
            return {"comparison": self._compare(track, sighting, changes)}

        raised = axis.of_rows(rows, [s.alert.time or 0 for s in sightings])
        starts = axis.of_rows([s.since for s in sightings], [s.since_time or 0 for s in sightings])
        return {
            "isTime": axis.is_time,
            "isThinned": track.n_rows > budget,
            "nFeatures": len(track.features),
            "features": [chart(name) for name in shown],
            "scores": {"x": axis.of_points(scores).astype(int), "value": scores["value"].round(2)},
            "episodes": [_episode(span, axis, scores["time"][-1]) for span in track.spans],
            "alerts": [
                _alert(sighting) | {"x": x, "sinceX": since_x} | explained(sighting)
                for sighting, x, since_x in zip(sightings, raised, starts, strict=True)
            ],
        }

    def _fit(self, feature: Feature, n_rows: int) -> dict[str, Any] | None:
        values = self.spool.read(feature.series, n_rows - self.window, n_rows)["value"]
        if feature.categories:
            return category_shares(list(feature.categories), values)
        return fitted_density(values, tune=self.n_charts <= _TUNED_CHARTS)

    def _mark(self, heat: Heat, name: str, sighting: Sighting) -> dict[str, Any]:
        comparison = None
        if self.n_comparisons < MAX_COMPARISONS:
            self.n_comparisons += 1
            comparison = heat.compare(sighting)
        return {
            "marked": heat.marked(sighting),
            "comparison": comparison and comparison | {"feature": name},
        }

    def _compare(
        self, track: Track, sighting: Sighting, changes: list[Sighting]
    ) -> dict[str, Any] | None:
        """The leading feature before an alert's estimated start, and from then to the alert."""
        alert = sighting.alert
        names = [each.feature for each in alert.ranges] or alert.features
        if alert.kind == "point" or not names or self.n_comparisons >= MAX_COMPARISONS:
            return None
        self.n_comparisons += 1
        feature = track.features.get(names[0], Feature())
        start = sighting.since - self.window
        if alert.kind == "change":  # Its message compares with what the last change left.
            starts = (each.since for each in changes if names[0] in each.alert.features)
            start = max([start, *(row for row in starts if row < sighting.since)])
        before = self.spool.read(feature.series, start, sighting.since)["value"]
        after = self.spool.read(feature.series, sighting.since, sighting.row + 1)["value"]
        ranges = [each for each in alert.ranges if each.feature == names[0]]
        if feature.categories:
            comparison = category_shares(list(feature.categories), before, after)
        else:
            comparison = compared_densities(before, after, ranges)
        return comparison and comparison | {"feature": names[0]}
