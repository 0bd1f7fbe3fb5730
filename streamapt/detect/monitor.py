"""The detector that the library, the command line and the daemon all run."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from streamapt.detect import MAX_FEATURES, inputs, scoring, snapshot, step
from streamapt.detect.categories import Categories, label_of
from streamapt.detect.explain import Explainer
from streamapt.detect.results import BARE, Alert, Batch, Direction, Result
from streamapt.detect.snapshot import SnapshotError
from streamapt.detect.state import LASTING, check, empty_state, widened
from streamapt.detect.views import N_VIEWS
from streamapt.detect.workspace import MAX_WINDOW, workspace
from streamapt.model.likelihood import Floats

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
        alpha: float = 0.001,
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
                f"window must be a whole number from {_LEAST_WINDOW} to {MAX_WINDOW}, not {window!r}"
            )
        labelled = [categorical] if isinstance(categorical, str) else categorical
        self._options: dict[str, Any] = {
            "alpha": float(alpha),
            "run_length": int(run_length) if run_length % 1 == 0 else float(run_length),
            "direction": direction,
            "window": int(window),
            "categorical": tuple(sorted(set(map(str, labelled)))),
        }
        self._names: tuple[str, ...] = ()
        self._slots: dict[Hashable, int] = {}
        self._categories: dict[int, Categories] = {}
        self._row = np.empty(0)
        self._space = workspace()
        self._state = empty_state(0, window)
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
        return Result(score, p_value, alerts, self._state.detail.copy(), self._names, keys)

    def score(self, x: Any, time: inputs.Time = None) -> float:
        """The score that `update` would give, with nothing learned."""
        self._read(_as_mapping(x), learn=False)
        return scoring.score(self._space, self._state, self._row, inputs.seconds(time))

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
            default = [BARE] if table.ndim == 1 else range(columns.shape[1])
            names = getattr(values, "columns", default)  # type: ignore[arg-type]
        names = [str(name) for name in names]  # type: ignore[union-attr]
        if not len(set(names)) == len(names) == columns.shape[1]:
            raise ValueError(f"{columns.shape[1]} columns need as many distinct names, not {names}")
        self._check_room(sum(name not in self._slots for name in names))
        seconds = inputs.all_seconds(times, len(table))
        out = np.full((len(table), 2 + 2 * len(names)), np.nan)
        alerts = self._run(columns, names, seconds, out)
        return Batch(
            out[:, 0].copy(), out[:, 1].copy(), out[:, 2:].reshape(*table.shape, 2), alerts
        )

    def to_bytes(self) -> bytes:
        """A snapshot from which `from_bytes` continues bit for bit."""
        categories = [self._categories[slot].entries() for slot in sorted(self._categories)]
        header = {"options": self._options, "features": self._names, "categories": categories}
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
        return self._names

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
        seconds = inputs.seconds(time)
        if skipped := self._read(_as_mapping(x), learn=True):
            self._state.stream["n_skipped"] += skipped
        return step.step(self._space, self._state, self._row, seconds), seconds

    def _read(self, x: Mapping[Any, Any], learn: bool) -> int:
        """Put an observation in `_row`, and return how many of its values were skipped."""
        slots, row = self._slots, self._row
        row.fill(math.nan)
        if not self._categories:
            for name, value in x.items():
                if type(value) is not float or name not in slots or value - value != 0:
                    break
                row[slots[name]] = value
            else:
                return 0  # The usual case: finite floats for known features.

        usable = {}
        for key, value in x.items():
            name = str(key)
            value = (
                label_of(value) if name in self._options["categorical"] else inputs.number(value)
            )
            if value is not None and value == value:
                usable[name] = value
        if learn:
            self._admit(usable)
        for name, value in usable.items():
            if (slot := self._slots.get(name)) is not None:
                self._row[slot] = self._code(slot, value, learn) if type(value) is str else value
        return len(x) - len(usable)

    def _code(self, slot: int, label: str, learn: bool) -> int:
        categories, now = self._categories[slot], self._state.fits["n"].item(1 + slot * N_VIEWS)
        return categories.learn(label, now) if learn else categories.leaf(label, now)

    def _admit(self, names: Iterable[str]) -> None:
        """Make room for new features, in an order that does not depend on the caller's."""
        if new := [name for name in names if name not in self._slots]:
            self._widen(sorted(new, key=lambda name: (len(name), name)))

    def _widen(self, new: list[str]) -> None:
        self._check_room(len(new))
        labelled = [name in self._options["categorical"] for name in new]
        self._state = widened(self._state, labelled, self._options["window"])
        for name, is_labelled in zip(new, labelled, strict=True):
            if is_labelled:
                self._categories[len(self._slots)] = Categories(self._state.rings.shape[1])
            self._slots[name] = len(self._slots)
        self._names += tuple(new)
        self._row = np.full(len(self._names), np.nan)

    def _check_room(self, n_new: int) -> None:
        if len(self._names) + n_new > MAX_FEATURES:
            raise ValueError(
                f"{len(self._names) + n_new} distinct features are more than the {MAX_FEATURES}"
                " that one monitor keeps"
            )

    def _run(
        self, columns: np.ndarray, names: list[str], seconds: Floats, out: Floats
    ) -> list[Alert]:
        """Process columns, in compiled stretches between alerts and new features."""
        alerts: list[Alert] = []
        if set(names) & set(self._options["categorical"]):
            for k, row in enumerate(columns.tolist()):
                result = self.update(dict(zip(names, row, strict=True)), seconds[k])
                expected: Any = result.expected or {}
                ranges = (expected.get(name, (math.nan, math.nan)) for name in names)
                out[k] = [result.score, result.p_value, *(end for span in ranges for end in span)]
                alerts += result.alerts
            return alerts

        rows = np.ascontiguousarray(inputs.numbers(columns))
        present = ~np.isnan(rows)
        self._state.stream["n_skipped"] += rows.size - np.count_nonzero(present)
        firsts = {0, *present.argmax(axis=0).tolist()} if len(rows) else set()
        for start, end in pairwise([*sorted(firsts), len(rows)]):
            self._admit(name for name, there in zip(names, present[start], strict=True) if there)
            slots = np.array([self._slots.get(name, -1) for name in names], dtype=np.int64)
            self._row.fill(math.nan)
            while start < end:
                start = step.run(
                    self._space, self._state, self._row, slots, rows[:end], seconds, start, out
                )
                alerts += self._explain(seconds[start - 1])
        return alerts

    def _explain(self, seconds: float) -> list[Alert]:
        return Explainer(self._state, self._names, self._categories, seconds).alerts()

    def _load(self, header: dict[str, Any], content: memoryview) -> None:
        names = header["features"]
        if len(set(names)) != len(names) or not all(type(name) is str for name in names):
            raise ValueError("feature names are repeated or not text")
        self._widen(list(names))
        for slot, entries in zip(list(self._categories), header["categories"], strict=True):
            self._categories[slot] = Categories(self._state.rings.shape[1], entries)
        snapshot.fill(self._state[: len(LASTING)], content)
        check(self._state)
        step.restore(self._space, self._state)


def check_run_length(run_length: float) -> None:
    if not (isinstance(run_length, Real) and _LEAST_RUN_LENGTH <= run_length < math.inf):
        raise ValueError(
            f"run_length must be a number from {_LEAST_RUN_LENGTH} up, not {run_length!r}"
        )


def _as_mapping(x: Any) -> Mapping[Any, Any]:
    if type(x) is dict:
        return x
    if type(x) is float:
        return {BARE: x}
    if hasattr(x, "items"):
        return dict(x.items())
    if isinstance(x, list | tuple) or (isinstance(x, np.ndarray) and x.ndim > 0):
        return dict(enumerate(x))
    return {BARE: x}


def _keys_of(x: Any) -> tuple[Hashable, ...] | None:
    """The caller's own feature names, or None for a bare value."""
    mapping = _as_mapping(x)
    return None if mapping is not x and mapping.get(BARE, mapping) is x else tuple(mapping)
