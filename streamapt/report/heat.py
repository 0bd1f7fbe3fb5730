"""What the page shows of a distribution: its heat map, and its usual shape beside a faulty one."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from streamapt.durations import DAY, HOUR, MINUTE
from streamapt.report.bands import Bands
from streamapt.report.histograms import Histograms
from streamapt.report.outline import Axis, Floats
from streamapt.report.recording import Sighting, Track
from streamapt.report.spool import Points, Spool

_MOST_COLUMNS = 1500
_ROWS_AT_ONCE = 2000
_ROWS_AROUND_ALERT, _LEAST_AROUND_ALERT = 150, 4
# A share goes to the page as a small whole number: 0 for none, and else its place on a log scale.
_DECADES, _LEVELS_A_DECADE = 6, 100
_USUAL_DAYS = 4  # as long as the monitor remembers each hour
_ROWS_BEFORE_ALERT = 12  # The monitor pools so many, so a fault may have begun in any of them.
_ROWS_AFTER_ALERT = 60


class Heat:
    """One distribution of one key, which has had some requests.

    Args:
        scores: The outline of the key's scores, which says when its rows were.
    """

    def __init__(
        self, spool: Spool, track: Track, histograms: Histograms, scores: Points, axis: Axis
    ) -> None:
        self._spool, self._track, self._cells, self._axis = spool, track, histograms.cells, axis
        self._bands, self._unit = Bands(histograms), histograms.unit
        self._rows, self._x = scores["row"], axis.of_points(scores)
        steps = np.diff(self._x) / np.diff(self._rows)
        self._step = float(np.median(steps[steps > 0])) if (steps > 0).any() else 1.0

    def map(self, n_cells: int, sightings: Sequence[Sighting]) -> dict[str, Any]:
        """The share of each band in each column, in about so many cells."""
        edges = self._edges(min(n_cells // len(self._bands), _MOST_COLUMNS), sightings)
        counts, n_rows = np.zeros((len(edges) - 1, len(self._bands))), np.zeros(len(edges) - 1)
        for start in range(0, self._track.n_rows, _ROWS_AT_ONCE):
            x = self._x_of(start, start + _ROWS_AT_ONCE)
            columns = np.searchsorted(edges[1:-1], x, "right")
            cells = self._spool.read(self._cells, start, start + _ROWS_AT_ONCE)
            counts += self._bands.count(cells, columns[_rows_of(cells) - start], len(counts))
            n_rows += np.bincount(
                columns[np.unique(_rows_of(cells)) - start], minlength=len(counts)
            )
        requests = counts.sum(axis=1)
        with np.errstate(divide="ignore", invalid="ignore"):
            levels = _LEVELS_A_DECADE * (np.log10(counts / requests[:, np.newaxis]) + _DECADES)
            requests = requests / n_rows
        return {
            "bounds": self._bands.bounds,
            "unit": self._unit,
            "edges": edges - self._step / 2,
            "levels": np.where(counts > 0, levels.round().clip(min=1), 0).T.astype(int).tolist(),
            "requests": requests.round(1),
            "isPooled": bool(n_rows.max() > 1),
        }

    def marked(self, sighting: Sighting) -> list[float]:
        """The places of the range that an alert names."""
        span = sighting.alert.ranges[0]
        return self._bands.places([span.low or 0.0, span.high or 0.0]).round(3).tolist()

    def compare(self, sighting: Sighting) -> dict[str, Any] | None:
        """The usual distribution and the faulty one, unless the scan has seen no usual one."""
        usual = self._usual(sighting)
        if not usual.any():
            return None
        samples = usual, self._faulty(sighting).sum(axis=0)
        return {
            "bounds": self._bands.bounds,
            "unit": self._unit,
            "n": [round(sample.sum()) for sample in samples],
            "shares": [(sample / sample.sum()).round(_DECADES) for sample in samples],
        }

    def _edges(self, n_columns: int, sightings: Sequence[Sighting]) -> Floats:
        """Columns of equal time, but for one to each row near the gravest alerts."""
        if self._track.n_rows <= n_columns:
            close_ups = [(0, self._track.n_rows)]
        else:
            n_columns //= 2
            gravest = sorted(sightings, key=lambda sighting: -sighting.alert.severity)
            rows = [s.row for s in gravest[: n_columns // (2 * _LEAST_AROUND_ALERT)]]
            near = min(_ROWS_AROUND_ALERT, n_columns // (2 * len(rows) or 1))
            close_ups = [(row - near, row + near) for row in rows]
        first, last = self._x.min(), self._x.max()
        fine = np.unique(np.concatenate([[first], *(self._x_of(*rows) for rows in close_ups)]))
        # A column spans at least two rows, so that an empty one is a gap and not jitter.
        least = 2 * self._step
        even = np.arange(first, last, max(math.ceil((last - first) / n_columns), least))
        is_clear = np.searchsorted(fine, even - least) == np.searchsorted(fine, even + least)
        return np.union1d(fine, [*even[is_clear], last + self._step])

    def _usual(self, sighting: Sighting) -> Floats:
        """The requests within an hour of this time of day lately, but for those in episodes."""
        first, onset, spans = 0, sighting.row, self._track.spans
        for span in spans:
            if span.episode.outcome == "accepted" and span.last < sighting.row:
                first = max(first, span.first)
            elif span.first <= sighting.row <= span.last:
                onset = span.first
        second = 1000 if self._axis.is_time else 1 / MINUTE
        moments = np.add.outer(-DAY * np.arange(_USUAL_DAYS + 1), [-HOUR, HOUR])
        x = self._x_of(sighting.row, sighting.row + 1) + second * moments
        rows = np.interp(x, np.maximum.accumulate(self._x), self._rows, left=-1).round()
        faults = [s for s in spans if s.episode.outcome != "accepted"]
        usual = np.zeros(len(self._bands))
        for start, last in rows.astype(int):
            stop = min(last + 1, onset - _ROWS_BEFORE_ALERT)
            cells = self._spool.read(self._cells, max(start, first), stop)
            for span in faults:
                if span.first <= last and span.last >= start:
                    cells = cells[(cells["row"] < span.first) | (cells["row"] > span.last)]
            usual += self._bands.count(cells, np.zeros(len(cells), np.intp), 1)[0]
        return usual

    def _faulty(self, sighting: Sighting) -> Floats:
        """[row, band]: the run of rows round an alert that are more like its fault than not.

        Its episode would water the fault down, as that goes on until a recovery is sure.
        """
        row, span = sighting.row, sighting.alert.ranges[0]
        start = max(row - _ROWS_BEFORE_ALERT, 0)
        stop = row + _ROWS_AFTER_ALERT
        cells = self._spool.read(self._cells, start, stop)
        counts = self._bands.count(cells, _rows_of(cells) - start, stop - start)
        low, high = self.marked(sighting)
        inside = counts[:, math.floor(low) : math.ceil(high)].sum(axis=1)
        surplus = inside - counts.sum(axis=1) * (span.share_before + span.share_after) / 2
        so_far = np.r_[0, np.cumsum(surplus * (span.share_after - span.share_before))]
        at = row - start
        return counts[so_far[: at + 1].argmin() : at + 1 + so_far[at + 1 :].argmax()]

    def _x_of(self, start: int, stop: int) -> Floats:
        return self._axis.of_points(self._spool.read(self._track.scores, start, stop))


def _rows_of(cells: Points) -> np.ndarray:
    return cells["row"].astype(np.intp)
