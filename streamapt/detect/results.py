"""What a monitor hands back: alerts, and the verdict on one observation or on many."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

Kind = Literal["point", "shape", "change"]
Direction = Literal["up", "down", "both"]
Interval = tuple[float, float]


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

    def to_dict(self) -> dict[str, Any]:
        """The fields as plain data, ready for JSON."""
        return asdict(self)


@dataclass(frozen=True, slots=True)
class Result:
    """The verdict on one observation."""

    score: float
    p_value: float
    expected: Interval | Mapping[str, Interval] | None
    alerts: tuple[Alert, ...]
    shares: Mapping[str, Mapping[str, float]]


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
