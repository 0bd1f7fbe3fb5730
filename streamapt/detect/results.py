"""What a monitor hands back: alerts, and the verdict on one observation or on many."""

import math
from collections.abc import Hashable
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["point", "shape", "change"]
Outcome = Literal["recovered", "accepted"]
Direction = Literal["up", "down", "both"]
Interval = tuple[float, float]

DIRECTIONS: dict[int, Direction] = {1: "up", -1: "down", 0: "both"}  # by the side
BARE = "value"  # the feature that a bare number stands for
VIEWS = ("value", "high", "low", "step", "forecast", "burst", "baseline")
N_VIEWS = len(VIEWS) - 1  # of one value against the last few
# Results that were pickled without their views' names have these, by their number.
_FORMER_VIEWS = {
    7: ("value", "forecast", "burst", "level", "jump", "volatility", "joint"),
    8: ("value", "high", "low", "step", "jump", "forecast", "burst", "joint"),
}


def or_none(time: float) -> float | None:
    return None if math.isnan(time) else float(time)


def _unpickle(result: Any, values: list[Any]) -> None:
    """A result that was pickled before a field existed gets that field's default."""
    for k, known in enumerate(fields(result)):
        default = known.default_factory() if callable(known.default_factory) else known.default
        object.__setattr__(result, known.name, values[k] if k < len(values) else default)


@dataclass(frozen=True, slots=True, kw_only=True)
class Range:
    """Values of one feature whose share of the traffic moved.

    A numeric range runs from `low` to `high` in the feature's own units; a categorical one has
    a `category` instead. The states are the expected shrinkage state of the tree node that
    covers the range, where 0 is the least shrunk: a drop means new structure.
    """

    feature: str
    low: float | None = None
    high: float | None = None
    category: str | None = None
    share_before: float
    share_after: float
    state_before: float | None = None
    state_after: float | None = None


@dataclass(frozen=True, slots=True, kw_only=True)
class Alert:
    """Something worth a look, with the reason.

    Attributes:
        kind: "point" for an improbable observation, "shape" for new structure in a value range,
            "change" for a different distribution from `since` on.
        index: The observation that raised it, from 0. Skipped observations count too.
        time: That observation's time in epoch seconds, if it had one.
        since: For "shape" and "change", the index of the estimated start.
        since_time: The time of that start, if known.
        value: The leading feature's value at `index`.
        expected: The range in which that value was expected, if it is numeric.
        direction: Which way the leading feature moved; "both" if neither way alone.
        score: The observation's score.
        p_value: The observation's p-value.
        features: The features responsible, the leading one first.
        views: The views responsible, the leading one first.
        ranges: For "shape" and "change", where the traffic went.
        message: One sentence for the person on call.
        severity: How many times this stream's usual extremes it is, from 1 to 100.
    """

    kind: Kind
    index: int
    time: float | None
    since: int | None = None
    since_time: float | None = None
    value: float | str | None
    expected: Interval | None
    direction: Direction
    score: float
    p_value: float
    features: tuple[str, ...]
    views: tuple[str, ...]
    ranges: tuple[Range, ...] = ()
    message: str
    severity: float = 1.0

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, ready for JSON."""
        return asdict(self)

    def __setstate__(self, values: list[Any]) -> None:
        _unpickle(self, values)


@dataclass(frozen=True, slots=True, kw_only=True)
class Episode:
    """A fault that a `point` alert reported, from its start to its end.

    Attributes:
        since: The index of the observation at which it began.
        since_time: That observation's time in epoch seconds, if it had one.
        peak: The highest severity so far.
        features: The features involved, the one that led at the peak first.
        direction: Which way that feature moved.
        until: The index of the observation at which it ended, or None while it is open.
        until_time: That observation's time, if it had one.
        outcome: "recovered" if every feature came back, or "accepted" if one stayed away for
            `accept_after` and is now taken to be normal there. None while it is open.
        last: The index of the last observation that was away. A recovery takes a few more to
            confirm, so this is where the fault itself ended.
        last_time: That observation's time, if it had one.
    """

    since: int
    since_time: float | None
    peak: float
    features: tuple[str, ...]
    direction: Direction
    until: int | None = None
    until_time: float | None = None
    outcome: Outcome | None = None
    last: int | None = None
    last_time: float | None = None

    def __setstate__(self, values: list[Any]) -> None:
        _unpickle(self, values)


class Result:
    """The verdict on one observation.

    Attributes:
        score: Higher is more anomalous; 0 while warming up and for a skipped observation.
        p_value: The share of ordinary observations that score at least as high.
        alerts: Usually empty.
        ended: The episode that ended at this observation, if any.
    """

    # Most results are dropped unread, so the details are worked out only when asked for.
    __slots__ = ("_detail", "_keys", "_names", "_views", "alerts", "ended", "p_value", "score")

    def __init__(
        self,
        score: float,
        p_value: float,
        alerts: list[Alert],
        detail: NDArray[np.float64],
        names: tuple[str, ...],
        keys: tuple[Hashable, ...] | None,
        ended: Episode | None = None,
    ) -> None:
        self.score, self.p_value, self.alerts, self.ended = score, p_value, alerts, ended
        self._detail, self._names, self._keys = detail, names, keys
        self._views: tuple[str, ...] = VIEWS

    def __setstate__(self, state: tuple[None, dict[str, Any]]) -> None:
        for name, value in {"ended": None, **state[1]}.items():
            setattr(self, name, value)
        if "_views" not in state[1]:
            self._views = _FORMER_VIEWS[self._detail.shape[1] - 2]

    @property
    def expected(self) -> Interval | dict[Hashable, Interval] | None:
        """The range in which a number was expected, or one for each feature of a mapping.

        It holds 98% to 99% of ordinary values. None if there is none yet.
        """
        ranges = {
            name: (low, high)
            for name, (low, high) in zip(self._names, self._detail[:, -2:].tolist(), strict=True)
            if not math.isnan(low)
        }
        if self._keys is None:
            return ranges.get(BARE)
        return {key: ranges[str(key)] for key in self._keys if str(key) in ranges} or None

    @property
    def shares(self) -> dict[str, dict[str, float]]:
        """Each feature's and view's share of the score, as `shares[feature][view]`."""
        parts = self._detail[:, :-2]
        total = float(parts.sum())
        return {
            name: {view: part / total for view, part in zip(self._views, row, strict=True) if part}
            for name, row in zip(self._names, parts.tolist(), strict=True)
            if any(row)
        }

    def _fields(self) -> dict[str, Any]:
        names = "score", "p_value", "expected", "shares", "alerts", "ended"
        return {name: getattr(self, name) for name in names}

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self._fields() == other._fields()

    def __repr__(self) -> str:
        return f"Result({', '.join(f'{k}={v!r}' for k, v in self._fields().items())})"


@dataclass(frozen=True, slots=True)
class Batch:
    """The verdicts on many observations, row by row.

    `expected` has a low and a high for each value passed in, so one more axis than the input.
    It is NaN where there is no expected range.
    """

    score: NDArray[np.float64]
    p_value: NDArray[np.float64]
    expected: NDArray[np.float64]
    alerts: list[Alert]
    ended: list[Episode] = field(default_factory=list)

    def __setstate__(self, values: list[Any]) -> None:
        _unpickle(self, values)
