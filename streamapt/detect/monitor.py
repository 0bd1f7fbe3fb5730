"""The detector that the library, the command line and the daemon all run."""

import math
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import compress, pairwise
from numbers import Integral, Real
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect import inputs, scoring, snapshot, step
from streamapt.detect.calibration import DEFAULT_ALPHA
from streamapt.detect.density import ring_length
from streamapt.detect.explain import Explainer
from streamapt.detect.features import Features
from streamapt.detect.results import BARE, Alert, Batch, Direction, Result
from streamapt.detect.snapshot import SnapshotError
from streamapt.detect.state import LASTING, State, check, empty_state, widened
from streamapt.detect.workspace import MAX_WINDOW, Shared, workspace
from streamapt.model.compiler import entry_point
from streamapt.model.likelihood import Floats

T = TypeVar("T")

_SIDES = {"up": 1, "down": -1, "both": 0}
_LEAST_WINDOW = 64
_LEAST_RUN_LENGTH = 10


class Monitor:
    """Scores a stream of numbers, or of mappings of features, and raises alerts.

    It needs no range, no scaling and no labels, and its memory is bounded. It suits metrics
    that have a usual behaviour to depart from; feed it a counter's rate, not the counter.

    Args:
        alpha: The budget for false `point` alerts, as a share of ordinary observations.
        run_length: The mean number of observations between false `change` alerts.
        direction: Whether `point` alerts are for values too high ("up"), too low ("down")
            or odd in any way ("both").
        window: How many of the latest values the densities are learned from.
        categorical: The features whose values are labels.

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
        direction: Direction = "both",
        window: int = 2048,
        categorical: Iterable[str] = (),
    ) -> None:
        if not (isinstance(alpha, Real) and 0 < alpha < 1):
            raise ValueError(f"alpha must lie between 0 and 1, not {alpha!r}")
        check_run_length(run_length)
        if direction not in tuple(_SIDES):
            raise ValueError(f"direction must be 'up', 'down' or 'both', not {direction!r}")
        if not (isinstance(window, Integral) and _LEAST_WINDOW <= window <= MAX_WINDOW):
            raise ValueError(
                f"window must be an integer from {_LEAST_WINDOW} to {MAX_WINDOW}, not {window!r}"
            )
        labelled = [categorical] if isinstance(categorical, str) else categorical
        self._options: dict[str, Any] = {
            "alpha": float(alpha),
            "run_length": int(run_length) if run_length % 1 == 0 else float(run_length),
            "direction": direction,
            "window": int(window),
            "categorical": tuple(sorted(set(map(str, labelled)))),
        }
        self._features: Features = Features(self._options["categorical"], ring_length(int(window)))
        self._space: Shared = workspace()
        self._state: State = empty_state(0, int(window))
        self._apply_options()

    def update(self, x: Any, time: inputs.Time = None) -> Result:
        """Score one observation, then learn it.

        Args:
            x: A number, or a mapping from feature names to values. NaN, infinities, None and
                text where a number belongs are skipped and counted.
            time: A datetime (UTC if it has no zone) or epoch seconds.
        """
        raised, seconds = self._step(x, time)
        score, p_value = self._state.verdict.item(0)[:2]
        alerts = self._explain(seconds) if raised else []
        keys = None if type(x) is float else _keys_of(x)
        return Result(score, p_value, alerts, self._state.detail.copy(), self._features.names, keys)

    def score(self, x: Any, time: inputs.Time = None) -> float:
        """The score that `update` would give, with nothing learned."""
        self._features.read(_as_mapping(x), learn=False)
        seconds = inputs.seconds(time)
        return _compiled(scoring.peek)(self._space, self._state, self._features.row, seconds)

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
        out = np.full((len(table), 2 + 2 * len(names)), np.nan)
        labelled = set(names) & set(self._options["categorical"])
        run = self._run_labelled if labelled else self._run_numeric
        alerts = list(run(columns, names, seconds, out))
        return Batch(
            out[:, 0].copy(), out[:, 1].copy(), out[:, 2:].reshape(*table.shape, 2), alerts
        )

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` continues bit for bit."""
        header = {"options": self._options, "features": self._features.dump()}
        return snapshot.pack(header, self._state[: len(LASTING)])

    @classmethod
    def from_bytes(cls, data: bytes, **options: Any) -> Self:
        """Restore a monitor, if wanted with another `alpha`, `run_length` or `direction`.

        Raises:
            SnapshotError: The data is truncated, corrupt, or from a newer version.
            ValueError: An option is invalid, or is one that shaped what was learned.
        """
        header, content = snapshot.unpack(data)
        try:
            monitor = cls(**header["options"])
            monitor._load(header, content)
        except SnapshotError:
            raise
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise SnapshotError(f"the snapshot is corrupt: {error!r}") from error
        wanted = cls(**(monitor._options | options))._options if options else monitor._options
        for name in "window", "categorical":
            if wanted[name] != monitor._options[name]:
                raise ValueError(
                    f"the snapshot was learned with {name}={monitor._options[name]!r},"
                    f" which cannot become {wanted[name]!r}"
                )
        monitor._options = wanted
        monitor._apply_options()
        return monitor

    @property
    def options(self) -> dict[str, Any]:
        """The constructor's arguments."""
        return dict(self._options)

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
    def n_refits(self) -> int:
        """How often a feature's partition was re-centred and its prior chosen anew."""
        return self._state.stream["n_refits"].item()

    @property
    def change_evidence(self) -> float:
        """The log evidence for a change as a share of what an alert takes, from 0 to about 1."""
        threshold = self._options["run_length"]
        share = self._state.stream["change_evidence"].item()
        return math.log1p(share * threshold) / math.log1p(threshold)

    @property
    def nbytes(self) -> int:
        """The memory that the monitor's arrays take."""
        return sum(array.nbytes for array in self._state)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self).from_bytes, (self.to_bytes(),)

    def __repr__(self) -> str:
        return f"Monitor({', '.join(f'{k}={v!r}' for k, v in self._options.items())})"

    def _apply_options(self) -> None:
        stream, options = self._state.stream, self._options
        stream["alpha"], stream["run_length"] = options["alpha"], options["run_length"]
        stream["direction"] = _SIDES[options["direction"]]

    def _step(self, x: Any, time: inputs.Time) -> tuple[int, float]:
        """Score and learn, and return the alerts raised, as bits, and the time."""
        seconds, features = inputs.seconds(time), self._features
        skipped = features.read(_as_mapping(x), learn=True)
        if len(features.row) != len(self._state.features):
            self._widen()
        if skipped:
            self._state.stream["n_skipped"] += skipped
        return _compiled(step.once)(self._space, self._state, features.row, seconds), seconds

    def _widen(self) -> None:
        """Make room in the state for the features that were just admitted."""
        if new := range(len(self._state.features), len(self._features.names)):
            labelled = [slot in self._features.categories for slot in new]
            self._state = widened(self._state, labelled, self._options["window"])

    def _run_labelled(
        self, columns: np.ndarray, names: list[str], seconds: Floats, out: Floats
    ) -> Iterator[Alert]:
        """Labels get their leaves in Python, so this goes row by row."""
        for k, row in enumerate(columns.tolist()):
            result = self.update(dict(zip(names, row, strict=True)), seconds[k])
            expected: Any = result.expected or {}
            ranges = (expected.get(name, (math.nan, math.nan)) for name in names)
            out[k] = [result.score, result.p_value, *(end for span in ranges for end in span)]
            yield from result.alerts

    def _run_numeric(
        self, columns: np.ndarray, names: list[str], seconds: Floats, out: Floats
    ) -> Iterator[Alert]:
        """This stays in compiled code except at an alert or a column's first value."""
        rows, features = np.ascontiguousarray(inputs.numbers(columns)), self._features
        present = ~np.isnan(rows)
        self._state.stream["n_skipped"] += rows.size - np.count_nonzero(present)
        firsts = {0, *present.argmax(axis=0).tolist()} if len(rows) else set()
        for start, end in pairwise([*sorted(firsts), len(rows)]):
            features.admit(compress(names, present[start]))
            self._widen()
            slots = np.array([features.slots.get(name, -1) for name in names], dtype=np.int64)
            features.row.fill(math.nan)
            while start < end:
                start = step.run(
                    self._space, self._state, features.row, slots, rows[:end], seconds, start, out
                )
                yield from self._explain(seconds[start - 1])

    def _explain(self, seconds: float) -> list[Alert]:
        return Explainer(self._state, self._features, seconds).alerts()

    def _load(self, header: dict[str, Any], content: memoryview) -> None:
        self._features.load(**header["features"])
        self._widen()
        snapshot.fill(self._state[: len(LASTING)], content)
        check(self._state)
        step.restore(self._space, self._state)


def check_run_length(run_length: float) -> None:
    if not (isinstance(run_length, Real) and _LEAST_RUN_LENGTH <= run_length < math.inf):
        raise ValueError(
            f"run_length must be a number from {_LEAST_RUN_LENGTH} up, not {run_length!r}"
        )


@cache
def _compiled(kernel: Callable[..., T]) -> Callable[..., T]:
    return entry_point(kernel, workspace(), empty_state(1, _LEAST_WINDOW), np.empty(1), 0.0)


def _as_mapping(x: Any) -> Mapping[Any, Any]:
    if type(x) is float:
        return {BARE: x}
    if type(x) is dict:
        return x
    if hasattr(x, "items"):
        return dict(x.items())
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim > 0):
        return dict(enumerate(x))
    return {BARE: x}


def _keys_of(x: Any) -> tuple[Hashable, ...] | None:
    """The caller's own feature names, or None for a bare value."""
    mapping = _as_mapping(x)
    return None if mapping is not x and mapping.get(BARE, mapping) is x else tuple(mapping)
