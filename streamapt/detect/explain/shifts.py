"""What a change was, in the feature's own units: of level, of spread, or of shape."""

from typing import Literal, NamedTuple

import numpy as np

from streamapt.detect.change.blocks import LEVEL
from streamapt.detect.change.watch import RANKS
from streamapt.detect.explain import traffic
from streamapt.detect.explain.recall import Recall
from streamapt.detect.gauges import budget
from streamapt.detect.results import Direction, Range
from streamapt.model.likelihood import Floats

# A distribution went up if a value after beats one before with this much more than even odds.
_TILTED = 0.1
_RESCALED = 1.5  # Its spread changed if its mean step did, by this factor.
_FEW_VALUES = 3  # With fewer distinct values, shares say more than a level does.
_LEAST_BEFORE = 16
_LATEST = 32  # values that show the new level


class Shift(NamedTuple):
    trait: Literal["level", "spread", "shape"]
    age: int  # the values since it began
    before: float  # the level or the mean step; for a shape, the median
    after: float  # for a shape, the middle of the range that gained
    direction: Direction
    ranges: list[Range]
    severity: float = 1.0


def matters(recall: Recall, shift: Shift) -> bool:
    """Whether a shift shows in the values themselves, and is as large as `min_change` asks."""
    if shift.trait == "level" and shift.after == shift.before:
        return False
    filters = recall.filters
    usual = np.median(recall.values) if shift.trait == "spread" else shift.before
    least = max(filters.least, filters.least_share * abs(usual))
    return bool(recall.categories or abs(shift.after - shift.before) >= least)


def severity_of(recall: Recall, shift: Shift) -> float:
    if recall.categories:
        return budget.bounded(shift.severity)
    level = max(abs(shift.before), abs(shift.after), abs(float(np.median(recall.values))))
    moves = recall.record.cadence.moves
    return budget.severity(shift.severity, shift.after - shift.before, level, moves)


def of_shape(recall: Recall, age: int, ranges: list[Range]) -> Shift:
    before = after = float(np.median(recall.values))
    if ranges and ranges[0].low is not None and ranges[0].high is not None:
        after = ranges[0].low / 2 + ranges[0].high / 2
    return Shift("shape", age, before, after, "both", ranges)


def describe(recall: Recall) -> Shift:
    """The change that a feature's watch has just found."""
    event = recall.record.watch.event
    age = recall.n - int(event.start)
    values = recall.values[-max(recall.n - int(event.regime), age + _LEAST_BEFORE) :]
    kept = min(age, len(values) - min(_LEAST_BEFORE, len(values) // 2))
    if event.trait == RANKS and kept == age:
        age = kept = traffic.sharpened(values[:-age], values[-age:])
    before, after = values[:-kept], values[-kept:]
    shift = of_shape(recall, age, _ranges(recall, before, after))
    shift = shift._replace(severity=float(event.severity))
    if recall.categories:
        return shift

    if event.trait == LEVEL:
        new = _middle(after[-_LATEST:])
        old = float(np.clip(new - (event.after - event.before), *recall.extent))
        return shift._replace(trait="level", before=old, after=new, direction=_way(new - old))
    if event.trait == RANKS and abs(tilt := _tilt(before, after)) > _TILTED:
        old, new = _middle(before), _middle(after)
        shift = shift._replace(direction=_way(tilt))
        if (new - old) * tilt > 0 and len(np.unique(values)) >= _FEW_VALUES:
            return shift._replace(trait="level", before=old, after=new)
        return shift
    old, new = _mean_step(before[-8 * kept :]), _mean_step(after)
    if max(old, new) > _RESCALED * min(old, new):
        return shift._replace(trait="spread", before=old, after=new)
    return shift


def _ranges(recall: Recall, before: Floats, after: Floats) -> list[Range]:
    if recall.categories:
        spans = [(code, code) for code in traffic.moved_codes(before, after)]
    else:
        spans = traffic.gains(before, after)
    states = traffic.lost_shrinkage(before, after, spans)
    return [
        recall.range(span, before, after, both) for span, both in zip(spans, states, strict=True)
    ]


def _middle(values: Floats) -> float:
    """A median that is one of the values."""
    return float(np.quantile(values, 0.5, method="nearest"))


def _tilt(before: Floats, after: Floats) -> float:
    ordered = np.sort(before)
    below = np.searchsorted(ordered, after, "left") + np.searchsorted(ordered, after, "right")
    return float(below.mean() / (2 * len(ordered)) - 0.5)


def _mean_step(values: Floats) -> float:
    return float(np.abs(np.diff(values)).sum() / max(len(values) - 1, 1))


def _way(difference: float) -> Direction:
    return "up" if difference > 0 else "down"
