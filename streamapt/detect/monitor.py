"""The detector that the library, the command line and the daemon all run."""

import math
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import compress, pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect import episodes, inputs, migrations, step
from streamapt.detect.detector import Detector
from streamapt.detect.expect import zones
from streamapt.detect.explain.alerts import Explainer
from streamapt.detect.features import Features
from streamapt.detect.gauges import budget
from streamapt.detect.gauges.budget import DEFAULT_ALPHA
from streamapt.detect.options import Amount, Options, Seconds
from streamapt.detect.options import names as checked_names
from streamapt.detect.results import BARE, Alert, Batch, Direction, Episode, Result
from streamapt.detect.state import State, check, empty_state, forget, stored, widened
from streamapt.detect.step import OCCASION, OFFSET, P_VALUE, RANGES, SCORE, TIME, VALUES, runner
from streamapt.detect.store import snapshot
from streamapt.detect.store.snapshot import SnapshotError
from streamapt.detect.workspace import workspace
from streamapt.durations import DAY
from streamapt.model.likelihood import Floats

News = tuple[list[Alert], Episode | None]  # what one observation raised, and what it ended


class Monitor(Detector):
    """Scores a stream of numbers, or of mappings of features, and raises alerts.

    It needs no range, no scaling and no labels, and its memory is bounded. It suits metrics
    that have a usual behaviour to depart from. Given times, it learns days and weeks.

    Args:
        alpha: The budget for false `point` alerts, as a share of ordinary observations.
        run_length: The mean number of observations between false `change` alerts.
        direction: Whether `point` alerts are for values too high ("up"), too low ("down")
            or odd in any way ("both"). A mapping sets it by feature, with "*" for the rest.
        window: How many of the latest values each feature's density remembers, at least.
        categorical: The features whose values are labels.
        timezone: An IANA name. Days and weeks follow its clocks.
        counters: The features that only grow and restart from zero. Their rate is watched.
        min_change: Smaller departures raise no alert: a number in the feature's units, or a
            share of its usual value such as "5%". A mapping sets it by feature, as above.
        accept_after: The seconds after which a lasting departure is the new normal, and its
            episode ends as "accepted". It takes 12 observations at least.
        min_duration: The seconds that a departure must last before it raises a `point` alert.
            Here as above, an observation without a time counts as a minute.
        min_severity: Nothing less severe raises an alert.
        holidays: Dates in `timezone`, or countries such as "IT" and "US-CA". A holiday is not
            learned, and raises an alert only for what would be wrong on a weekend too.
        maintenance: Pairs of times, between which nothing is scored and nothing is learned.

    >>> import numpy as np
    >>> monitor = Monitor()
    >>> _ = monitor.update_many(np.random.default_rng(0).normal(100, 5, size=1000))
    >>> [(alert.kind, alert.index, alert.direction) for alert in monitor.update(160).alerts]
    [('point', 1000, 'up')]
    """

    def __init__(
        self,
        alpha: float = DEFAULT_ALPHA,
        run_length: float = 10_000,
        direction: Direction | Mapping[str, Direction] = "both",
        window: int = 2048,
        categorical: Iterable[str] = (),
        timezone: str | None = None,
        counters: Iterable[str] = (),
        min_change: Amount | Mapping[str, Amount] | None = None,
        accept_after: Seconds = DAY,
        min_duration: Seconds | None = None,
        min_severity: float | None = None,
        holidays: Iterable[date | str] = (),
        maintenance: Iterable[tuple[inputs.Time, inputs.Time]] = (),
    ) -> None:
        given = {name: x for name, x in locals().items() if name in Options.__annotations__}
        self._options: Options = Options().changed(**given)
        self._features: Features = Features(self._options.categorical, self._options.window)
        self._declared: set[str] = set()  # counters besides those in the options
        self._state: State = empty_state(0, self._options.window)
        self._apply_options()

    def update(self, x: Any, time: inputs.Time = None) -> Result:
        """Score one observation, then learn it.

        Args:
            x: A number, or a mapping from feature names to values. NaN, infinities, None and
                text where a number belongs are skipped and counted.
            time: A datetime (UTC if it has no zone) or epoch seconds.
        """
        self._step(x, time, True)
        score, p_value, raised = self._state.verdict.item(0)[:3]
        alerts, ended = self._explain(self._features.cells[TIME]) if raised else ([], None)
        keys = None if type(x) is float else inputs.keys_of(x)
        detail = self._state.detail.copy()
        return Result(score, p_value, alerts, detail, self._features.names, keys, ended)

    def score(self, x: Any, time: inputs.Time = None) -> float:
        """The score that `update` would give, with nothing learned."""
        return self._step(x, time, False)

    def update_many(
        self,
        values: ArrayLike,
        times: ArrayLike | None = None,
        names: Sequence[str] | None = None,
    ) -> Batch:
        """`update` for each row in turn, with the same results and faster.

        Args:
            values: One number per observation, or one row of features.
            times: One time per observation.
            names: The columns' features: by default a data frame's own, or "0", "1" and so on.
        """
        table = inputs.table(values)
        columns = table[:, np.newaxis] if table.ndim == 1 else table
        if names is None:
            default: Any = [BARE] if table.ndim == 1 else range(columns.shape[1])
            names = getattr(values, "columns", default)
        names = [str(name) for name in names]
        if not len(set(names)) == len(names) == columns.shape[1]:
            raise ValueError(f"{columns.shape[1]} columns need as many distinct names, not {names}")
        self._features.check_room(names)
        seconds = inputs.all_seconds(times, len(table))
        out = np.full((len(table), RANGES + 2 * len(names)), np.nan)
        labelled = set(names) & set(self._options.categorical)
        run = self._run_labelled if labelled else self._run_numeric
        news = list(run(columns, names, seconds, out))
        alerts = [alert for raised, _ in news for alert in raised]
        ended = [episode for _, episode in news if episode]
        expected = out[:, RANGES:].reshape(*table.shape, 2)
        return Batch(out[:, SCORE].copy(), out[:, P_VALUE].copy(), expected, alerts, ended)

    def accept(self) -> Episode | None:
        """Make the present level the new normal at once, as after a planned change.

        The rhythms are kept. It returns the episode that this ends, if one was open.
        """
        stream = self._state.stream[0]
        offset = zones.offset(self._options.timezone, stream.time) + stream.phase
        step.accept(workspace(), self._state, offset)
        has_ended = episodes.accept(stream.episode, self._state.features)
        return self._latest_episode(stream.time) if has_ended else None

    def declare_counters(self, names: Iterable[str]) -> None:
        """Add to `counters`, for a source that says which are. It is kept in snapshots.

        A feature that was learned as a plain value starts afresh.
        """
        if new := set(checked_names(names)).difference(self._declared, self._options.categorical):
            self._declared |= new
            self._apply_options()

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` continues bit for bit."""
        features, counters = self._features.dump(), sorted(self._declared)
        header = {"options": self.options, "features": features, "counters": counters}
        return snapshot.pack(header, stored(self._state))

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """Restore a monitor, if wanted with other options than `window` and `categorical`.

        Raises:
            SnapshotError: The data is truncated, corrupt, or from a newer version.
            ValueError: An option is invalid, or is one that shaped what was learned.
        """
        version, header, content = snapshot.unpack(data)
        if "distribution" in header:
            raise SnapshotError("this is a DistributionMonitor's snapshot: use its from_bytes")
        try:
            monitor = cls(**header["options"])
            monitor._load(version, header, content)
        except SnapshotError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise SnapshotError(f"the snapshot is corrupt: {error!r}") from error
        if options:
            monitor._change_options(monitor._options.changed(**options))
        return monitor

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return self._options.to_dict()

    @property
    def features(self) -> tuple[str, ...]:
        """The features that have had a value."""
        return self._features.names

    @property
    def n_seen(self) -> int:
        """Observations so far, skipped ones included: the next one's index."""
        return self._state.stream["n_seen"].item()

    @property
    def n_skipped(self) -> int:
        """Values skipped for being missing or no number."""
        return self._state.stream["n_skipped"].item()

    @property
    def is_warming_up(self) -> bool:
        """Whether no feature has had enough values to be scored yet."""
        return all(budget.is_warming_up(each.cadence, each.fit.n) for each in self._state.features)

    @property
    def n_refits(self) -> int:
        """How often a feature's partition was re-centred and its prior chosen anew."""
        return self._state.stream["n_refits"].item()

    @property
    def change_evidence(self) -> float:
        """How near the nearest feature is to a change, from 0 up. One is declared at 1."""
        return self._state.features["watch"]["nearness"].max(initial=0.0).item()

    @property
    def episode(self) -> Episode | None:
        """The episode that a `point` alert opened, until it ends."""
        return self._latest_episode() if self._state.stream[0].episode.is_open else None

    @property
    def nbytes(self) -> int:
        """The memory that the monitor's arrays take."""
        return sum(array.nbytes for array in self._state)

    def _latest_episode(self, time: float = math.nan) -> Episode:
        stream, features = self._state.stream[0], self._state.features
        return episodes.describe(stream.episode, features, self.features, stream.n_seen - 1, time)

    def _change_options(self, wanted: Options) -> None:
        stream = self._state.stream[0]
        stream.phase += self._options.phase_to(wanted, stream.time)
        self._options = wanted
        self._apply_options()

    def _apply_options(self) -> None:
        options = self._options
        self._state.verdict["limits"] = options.limits()
        for f, name in enumerate(self._features.names):
            feature = self._state.features[f]
            is_counter = name in options.counters or name in self._declared
            if is_counter != feature.counter.counts:
                forget(self._state, f)
                feature.counter.counts = is_counter
            self._state.readings["filters"][f] = options.wanted(name)
        self._state.verdict["peeked"] = 0
        self._has_calendar = bool(options.timezone or options.holidays or options.maintenance)

    def _step(self, x: Any, time: inputs.Time, learns: bool, time_key: Hashable = None) -> float:
        """Score an observation, perhaps learn it, and return the score. It may hold its time.

        A dozen calls in Python cost as much as the model, so the usual case, a finite float for
        every feature, is read right here.
        """
        x = x if type(x) is dict else inputs.as_mapping(x)
        features, n_values = self._features, len(x)
        if time_key is not None and time_key in x:
            time, n_values = x[time_key], n_values - 1
        if type(time) is not float or time - time:
            time = inputs.seconds(time)
        cells, is_usual = features.cells, n_values == features.n_plain
        for name, column in features.columns:
            value = x.get(name)
            if type(value) is not float or value - value:
                is_usual = False
                break
            cells[column] = value
        if not is_usual:
            self._read(x, learns, time_key)
        features.cells[TIME] = time
        if self._has_calendar:
            cells = features.cells
            cells[OFFSET] = zones.offset(self._options.timezone, time)
            cells[OCCASION] = self._options.occasion(time)
        runner()(self._state, features.rows, features.out, 0, learns)
        return features.found[SCORE]

    def _read(self, x: Mapping[Any, Any], learns: bool, time_key: Hashable) -> None:
        if time_key is not None:
            x = {key: value for key, value in x.items() if key != time_key}
        skipped = self._features.read(x, learns)
        if learns:
            self._widen()
        if learns and skipped:
            self._state.stream["n_skipped"] += skipped

    def _widen(self) -> None:
        """Make room in the state for the features that were just admitted."""
        if new := range(len(self._state.features), len(self._features.names)):
            labelled = [slot in self._features.categories for slot in new]
            self._state = widened(self._state, labelled, self._options.window)
            self._apply_options()

    def _run_labelled(
        self, columns: np.ndarray, names: list[str], seconds: Floats, out: Floats
    ) -> Iterator[News]:
        """Labels get their leaves in Python, so this goes row by row."""
        for k, row in enumerate(columns.tolist()):
            result = self.update(dict(zip(names, row, strict=True)), seconds[k])
            expected: Any = result.expected or {}
            ranges = (expected.get(name, (math.nan, math.nan)) for name in names)
            out[k] = [result.score, result.p_value, *(end for span in ranges for end in span)]
            yield result.alerts, result.ended

    def _run_numeric(
        self, columns: np.ndarray, names: list[str], seconds: Floats, out: Floats
    ) -> Iterator[News]:
        """This stays in compiled code except at an alert or a column's first value."""
        values, features = inputs.numbers(columns), self._features
        present = ~np.isnan(values)
        if skipped := values.size - np.count_nonzero(present):
            self._state.stream["n_skipped"] += skipped
        new = [c for c, name in enumerate(names) if name not in features.slots and len(values)]
        firsts = {0, len(values), *(int(present[:, c].argmax()) for c in new)}
        for first, end in pairwise(sorted(firsts)):
            if new:
                features.admit(compress(names, present[first]))
                self._widen()
            rows, found = step.blank_rows(end - first, len(features.names))
            rows[:, TIME] = seconds[first:end]
            if zone := self._options.timezone:
                rows[:, OFFSET] = zones.offsets(zone, seconds[first:end])
            if self._options.holidays or self._options.maintenance:
                times = seconds[first:end].tolist()
                rows[:, OCCASION] = [self._options.occasion(time) for time in times]
            slots = [(c, features.slots[n]) for c, n in enumerate(names) if n in features.slots]
            for c, f in slots:
                rows[:, VALUES + f] = values[first:end, c]
            start = 0
            while start < len(rows):
                start = runner()(self._state, rows, found, start, True)
                if self._state.verdict["raised"].item():
                    yield self._explain(rows[start - 1, TIME])
            out[first:end, :RANGES] = found[:, :RANGES]
            for c, f in slots:
                out[first:end, _range(c)] = found[:, _range(f)]

    def _explain(self, seconds: float) -> News:
        explainer = Explainer(self._state, self._features, seconds, self._options.timezone)
        has_ended = self._state.verdict[0].raised & episodes.ENDED
        return explainer.alerts(), self._latest_episode(seconds) if has_ended else None

    def _load(self, version: int, header: dict[str, Any], content: memoryview) -> None:
        self._features.load(**header["features"])
        self._declared = set(map(str, header.get("counters", ())))
        self._widen()
        if version < snapshot.VERSION:
            migrations.migrate(version, content, self._state, self._options)
        else:
            snapshot.fill(stored(self._state), content)
            check(self._state, self._options.window)
            step.restore(workspace(), self._state)


def _range(column: int) -> slice:
    return slice(RANGES + 2 * column, RANGES + 2 * column + 2)
