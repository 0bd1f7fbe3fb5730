"""Turning what the kernels raised into alerts that say why."""

import math
from typing import Any

import numpy as np

from streamapt.detect.change import shape
from streamapt.detect.episodes import PAGED, earlier_start
from streamapt.detect.explain import traffic, wording
from streamapt.detect.explain.recall import Recall
from streamapt.detect.explain.shifts import Shift, describe, matters, of_shape, severity_of
from streamapt.detect.features import Features
from streamapt.detect.gauges.density import DELAY, leaves_of
from streamapt.detect.results import (
    DIRECTIONS,
    VIEWS,
    Alert,
    Direction,
    Interval,
    Kind,
    Range,
    or_none,
)
from streamapt.detect.state import CHANGE, HIGH, LOW, SHAPE_ALERT, State
from streamapt.detect.workspace import DEPTH, LEAVES
from streamapt.model.likelihood import Floats

_NAMED = 0.25  # A view is named if it carries this share of what the leading one does.
_MOST_NAMED = 5
_IMPLICATED = 0.8  # A feature this near to a change is named with one that has changed.


class Explainer:
    """Reads a monitor's state just after an observation that raised something."""

    def __init__(self, state: State, features: Features, time: float, zone: str | None) -> None:
        self._state, self._features, self._time, self._zone = state, features, time, zone
        self._verdict = state.verdict[0]

    def alerts(self) -> list[Alert]:
        raised, found = self._verdict.raised, []
        if raised & PAGED:
            found.append(
                self._point(self._state.features["departure"]["has_fired"].nonzero()[0].tolist())
            )
        for bit, make in (SHAPE_ALERT, self._shape), (CHANGE, self._change):
            if raised & bit and (
                alert := make(np.flatnonzero(self._state.readings["raised"] & bit).tolist())
            ):
                found.append(alert)
        return [alert for alert in found if alert.severity >= self._verdict.limits.min_severity]

    def _recall(self, f: int) -> Recall:
        return Recall(self._state, self._features, f)

    def _point(self, features: list[int]) -> Alert:
        readings, index = self._state.readings, self._state.stream[0].n_seen - 1
        f, *others = sorted(features, key=lambda each: (-readings[each].impact, each))
        return self._alert(
            "point",
            [f, *others],
            [VIEWS[view] for view in _leaders(self._state.detail[f, :LOW])],
            DIRECTIONS[readings[f].side],
            self._point_message(f),
            readings["severity"][features].max(),
            **earlier_start(self._state.features[f].departure, index),
        )

    def _point_message(self, f: int) -> str:
        lead, expected, reading = self._recall(f), self._expected(f), self._state.readings[f]
        if isinstance(value := lead.value, str) or expected is None:
            *past, code = lead.values
            return wording.category(lead.name, str(value), past.count(code), len(past))
        if reading.in_gap:
            return wording.gap(lead.subject, value, *lead.modes_around(value))
        return wording.point(lead.subject, value, expected, lead.when)

    def _shape(self, features: list[int]) -> Alert | None:
        found = {f: self._new_structure(f) for f in features}
        shifts = {f: shift for f, shift in found.items() if matters(self._recall(f), shift)}
        return self._moved("shape", shifts, []) if shifts else None

    def _new_structure(self, f: int) -> Shift:
        """The range in which a node gained traffic, and since when."""
        recall, feature = self._recall(f), self._state.features[f : f + 1]
        values, noted = recall.values, feature[0]["shape"]
        window = int(feature[0]["fit"]["window"])
        values, latest = values[-window - DELAY :], shape.latest_for(window) + DELAY
        before, after = values[:-latest], values[-latest:]
        leaves, node = np.empty(len(values), np.int64), int(noted["node"])
        leaves_of(feature["fit"].copy(), np.ascontiguousarray(values), leaves)
        inside = values[(LEAVES + leaves) >> (DEPTH + 1 - node.bit_length()) == node]
        touching = float(inside.min()), float(inside.max())
        span = [*traffic.gains(before, after, touching), touching][0]
        age = traffic.onset(after, span, traffic.share(before, span))
        states = float(noted["state_before"]), float(noted["state_after"])
        return of_shape(recall, age, [recall.range(span, values[:-age], values[-age:], states)])

    def _change(self, features: list[int]) -> Alert | None:
        watches = self._state.features["watch"]
        features.sort(key=lambda f: -watches["event"]["severity"][f])
        found = {f: describe(self._recall(f)) for f in features}
        shifts = {f: shift for f, shift in found.items() if matters(self._recall(f), shift)}
        near = np.flatnonzero((watches["nearness"] >= _IMPLICATED) & (watches["nearness"] < 1))
        return self._moved("change", shifts, near.tolist()) if shifts else None

    def _moved(self, kind: Kind, shifts: dict[int, Shift], also: list[int]) -> Alert:
        f, shift = next(iter(shifts.items()))
        lead = self._recall(f)
        since, since_time = lead.place(shift.age)
        moment = wording.moment(since, since_time, self._zone)
        if shift.trait == "level":
            message = wording.level(lead.subject, shift.before, shift.after, lead.when, moment)
        elif shift.trait == "spread":
            message = wording.spread(lead.subject, shift.before, shift.after, moment)
        else:
            message = wording.shares(lead.subject, shift.ranges, moment)
        ranges: list[Range] = [r for s in list(shifts.values())[:_MOST_NAMED] for r in s.ranges]
        return self._alert(
            kind,
            list(dict.fromkeys([*shifts, *also])),
            ["forecast" if kind == "change" and lead.when else "value"],
            shift.direction,
            message,
            severity_of(lead, shift),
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
        severity: float,
        **more: Any,
    ) -> Alert:
        names = tuple(self._features.names[f] for f in features)
        return Alert(
            kind=kind,
            index=int(self._state.stream[0].n_seen) - 1,
            time=or_none(self._time),
            value=self._recall(features[0]).value,
            expected=self._expected(features[0]),
            direction=direction,
            score=float(self._verdict.score),
            p_value=float(self._verdict.p_value),
            features=names,
            views=tuple(views),
            message=wording.also(message, names[1:], _MOST_NAMED - 1),
            severity=float(severity),
            **more,
        )

    def _expected(self, f: int) -> Interval | None:
        low, high = self._state.detail[f, LOW : HIGH + 1].tolist()
        return None if math.isnan(low) else (low, high)


def _leaders(parts: Floats) -> list[int]:
    order = np.argsort(-parts, kind="stable")[:_MOST_NAMED]
    return [int(order[0]), *(int(k) for k in order[1:] if parts[k] >= _NAMED * parts[order[0]])]
