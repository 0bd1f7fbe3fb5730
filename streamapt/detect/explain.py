"""Turning what the kernels raised into alerts that say why."""

import math
from typing import Any

import numpy as np

from streamapt.detect import season, shape, traffic, wording
from streamapt.detect.density import DELAY, leaves_of
from streamapt.detect.features import Features
from streamapt.detect.results import VIEWS, Alert, Direction, Interval, Kind, Range
from streamapt.detect.state import (
    CHANGE,
    HIGH,
    LOW,
    POINT,
    SHAPE_ALERT,
    TRAIL,
    State,
    density_index,
)
from streamapt.detect.views import JOINT, VALUE
from streamapt.detect.workspace import DEPTH, LEAVES
from streamapt.model.likelihood import Floats

_DIRECTIONS: dict[int, Direction] = {1: "up", -1: "down", 0: "both"}
# A feature or view is named if it carries this share of what the leading one does.
_NAMED = 0.5
_MOST_NAMED = 5
_NOTABLE = 2.5  # for the sum of a feature's parts, which is about 1 if it is ordinary
# A distribution went up if a value after beats one before with this much more than even odds.
_TILTED = 0.1


class Explainer:
    """Reads a monitor's state just after an observation that raised something."""

    def __init__(self, state: State, features: Features, time: float) -> None:
        self._state, self._time = state, time
        self._names, self._categories = features.names, features.categories
        self._verdict = state.verdict[0]

    def alerts(self) -> list[Alert]:
        raised, by_feature = self._verdict["raised"], self._state.features["raised"]
        alerts = [self._point()] if raised & POINT else []
        if raised & SHAPE_ALERT:
            alerts.append(self._shape(np.flatnonzero(by_feature & SHAPE_ALERT).tolist()))
        if raised & CHANGE:
            changed = np.flatnonzero(by_feature & CHANGE)
            strongest_first = np.argsort(-self._state.features["strength"][changed], kind="stable")
            alerts.append(self._change(changed[strongest_first].tolist()))
        return alerts

    def _point(self) -> Alert:
        parts = self._state.detail[:, :LOW]
        masses = parts.sum(axis=1)
        lead, *others = _leaders(masses - 1)
        features = [lead, *(f for f in others if masses[f] >= _NOTABLE)]
        f, views = features[0], _leaders(parts[features[0]])
        name, value, expected = self._names[f], self._value(f), self._expected(f)
        if isinstance(value, str):
            *past, code = self._values(f)
            message = wording.category(name, value, past.count(code), len(past))
        else:
            view = VALUE if views[0] == JOINT else views[0]
            fit = self._state.fits[density_index(f, view)]
            rising = self._state.seen[f, view] > fit["median"]
            usual = expected or (float(fit["low"]), float(fit["high"]))
            message = wording.point(name, value, usual, VIEWS[views[0]], rising, self._rhythm(f))
        direction = _DIRECTIONS[self._verdict["side"]]
        return self._alert("point", features, [VIEWS[view] for view in views], direction, message)

    def _shape(self, features: list[int]) -> Alert:
        found = [self._new_structure(f) for f in features]
        ranges = [span for _, spans in found for span in spans]
        return self._moved("shape", features, found[0][0], ranges, "both")

    def _new_structure(self, f: int) -> tuple[int, list[Range]]:
        """How many values ago a node's new traffic began, and its range."""
        values, noted = self._values(f), self._state.features[f]["shape"]
        latest = shape.latest_for(self._state.rings.shape[1]) + DELAY
        before, after = values[:-latest], values[-latest:]
        ring = self._state.rings[density_index(f, VALUE)]
        leaves, node = np.empty(len(ring), np.int64), int(noted["node"])
        leaves_of(self._state.fits, density_index(f, VALUE), ring, leaves)
        inside = ring[(LEAVES + leaves) >> (DEPTH + 1 - node.bit_length()) == node]
        touching = float(inside.min()), float(inside.max())
        span = [*traffic.gains(before, after, touching), touching][0]
        age = traffic.onset(after, span, traffic.share(before, span))
        states = float(noted["state_before"]), float(noted["state_after"])
        return age, [self._range(f, span, values[:-age], values[-age:], states)]

    def _change(self, features: list[int]) -> Alert:
        ranges: list[Range] = []
        for f in features[:_MOST_NAMED]:
            before, after = self._before_and_after(f)
            if f in self._categories:
                spans = [(code, code) for code in traffic.moved_codes(before, after)]
            else:
                spans = traffic.gains(before, after)
            for span, states in zip(
                spans, traffic.lost_shrinkage(before, after, spans), strict=True
            ):
                ranges.append(self._range(f, span, before, after, states))
        before, after = self._before_and_after(features[0])
        direction = "both" if features[0] in self._categories else _direction(before, after)
        return self._moved("change", features, len(after), ranges, direction)

    def _before_and_after(self, f: int) -> tuple[Floats, Floats]:
        values, feature = self._values(f), self._state.features[f]
        age = min(int(feature["age"]), len(values) - 1)
        regimes = values[-(age + int(feature["earlier"])) :]
        age = traffic.sharpened(regimes[:-age], regimes[-age:])
        return regimes[:-age], regimes[-age:]

    def _moved(
        self, kind: Kind, features: list[int], age: int, ranges: list[Range], direction: Direction
    ) -> Alert:
        f = features[0]
        feature, at = self._state.features[f], (self._count(f) - age) % TRAIL
        since, since_time = int(feature["indices"][at]), _or_none(feature["times"][at])
        own = [span for span in ranges if span.feature == self._names[f]]
        message = wording.moved(self._names[f], own, direction, since, since_time)
        seasonal = kind == "change" and self._rhythm(f) != season.NONE
        return self._alert(
            kind,
            features,
            ["forecast" if seasonal else "value"],
            direction,
            message,
            since=since,
            since_time=since_time,
            ranges=tuple(ranges),
        )

    def _alert(
        self,
        kind: Kind,
        features: list[int],
        views: list[str],
        direction: Direction,
        message: str,
        **more: Any,
    ) -> Alert:
        names = tuple(self._names[f] for f in features)
        return Alert(
            kind=kind,
            index=int(self._state.stream[0]["n_seen"]) - 1,
            time=_or_none(self._time),
            value=self._value(features[0]),
            expected=self._expected(features[0]),
            direction=direction,
            score=float(self._verdict["score"]),
            p_value=float(self._verdict["p_value"]),
            features=names,
            views=tuple(views),
            message=wording.also(message, names[1:_MOST_NAMED]),
            **more,
        )

    def _range(
        self, f: int, span: Interval, before: Floats, after: Floats, states: Interval
    ) -> Range:
        where: dict[str, Any] = {"low": span[0], "high": span[1]}
        if f in self._categories:
            where = {"category": self._categories[f].label(int(span[0]))}
        return Range(
            feature=self._names[f],
            share_before=traffic.share(before, span),
            share_after=traffic.share(after, span),
            state_before=states[0],
            state_after=states[1],
            **where,
        )

    def _count(self, f: int) -> int:
        return int(self._state.fits[density_index(f, VALUE)]["n"])

    def _values(self, f: int) -> Floats:
        """The feature's latest values, oldest first. The window's may have been withheld, so the
        most recent come from the trail."""
        ring, n = self._state.rings[density_index(f, VALUE)], self._count(f)
        values = np.roll(ring, -n)[-n:]
        latest = np.roll(self._state.features[f]["values"], -n)[-min(n, len(values)) :]
        values[-len(latest) :] = latest
        return values

    def _value(self, f: int) -> float | str:
        x = float(self._state.features[f]["values"].take(self._count(f) - 1, mode="wrap"))
        return self._categories[f].label(int(x)) if f in self._categories else x

    def _expected(self, f: int) -> Interval | None:
        low, high = self._state.detail[f, LOW : HIGH + 1].tolist()
        return None if math.isnan(low) else (low, high)

    def _rhythm(self, f: int) -> int:
        return int(self._state.features[f]["context"]["seasons"]["chosen"])


def _leaders(parts: Floats) -> list[int]:
    order = np.argsort(-parts, kind="stable")[:_MOST_NAMED]
    return [int(order[0]), *(int(k) for k in order[1:] if parts[k] >= _NAMED * parts[order[0]])]


def _direction(before: Floats, after: Floats) -> Direction:
    ordered = np.sort(before)
    below = np.searchsorted(ordered, after, "left") + np.searchsorted(ordered, after, "right")
    tilt = below.mean() / (2 * len(ordered)) - 0.5
    return _DIRECTIONS[int(np.sign(tilt)) if abs(tilt) > _TILTED else 0]


def _or_none(time: float) -> float | None:
    return None if math.isnan(time) else float(time)
