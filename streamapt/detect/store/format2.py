"""Opening snapshots of format 2.

It had no baseline and no departures, which `takeover` makes up for, and two more views. All else is
carried over by name. The records that it shares with today's format are named here, not spelled
out: whoever changes one must first copy it to this file, or the fixtures will not open.
"""

from typing import Any

import numpy as np

from streamapt.detect import step
from streamapt.detect.change.lone import Lone
from streamapt.detect.change.shape import Shape
from streamapt.detect.change.watch import Watch
from streamapt.detect.expect.counters import Counter
from streamapt.detect.expect.forecast import Forecast
from streamapt.detect.record import Records
from streamapt.detect.score.budget import Scores
from streamapt.detect.score.density import Fit
from streamapt.detect.sizes import Sizes
from streamapt.detect.state import Filters, State, check, stored
from streamapt.detect.store import snapshot, takeover
from streamapt.detect.workspace import workspace


def _each(kind: str, names: str) -> list[Any]:
    return [(name, kind) for name in names.split()]


_N_VIEWS, _JUMP, _TRAIL, _MOST_JOINT = 7, 4, 520, 128
_CADENCE = [*_each("<f8", "interval moves typical fine"), ("measured_at", "<i8")]
_ROUTINE = [
    ("ring", [("lap", "<u2"), ("peaks", "<u2", _N_VIEWS)], 1024),
    ("hourly", "<f8", _N_VIEWS),
    ("hourly_share", "<f8"),
    ("slot", "<i8"),
    ("seasonal", "<f8", _N_VIEWS),
]
_VIEWS = [
    ("sizes", Sizes.layout, _N_VIEWS),
    ("routine", _ROUTINE),
    ("streaks", "<i8", _N_VIEWS),
    ("records", "<f8", (2, 3)),
    ("recorded", "<i8", 2),
    ("was_extreme", "<i8", 3),
    *_each("<i8", "n reviewed_at"),
    ("lately", "<f8"),
    ("steps", "<f8", 3),
    ("misses", "<f8", 3),
]
_FEATURE = [
    ("wishes", Filters.layout),
    ("counter", Counter.layout),
    ("cadence", _CADENCE),
    ("forecast", [*Forecast.layout.descr, ("run", "<i8"), ("moved", "<f8")]),
    *_each("<i8", "next_cycle_search had_rhythm"),
    ("fit", Fit.layout),
    ("views", _VIEWS),
    ("watch", Watch.layout),
    ("shape", Shape.layout),
    ("in_episode", "<i8"),
    ("indices", "<i8", _TRAIL),
    ("times", "<f8", _TRAIL),
]
_EPISODE = [
    *_each("<i8", "end since"),
    *_each("<f8", "since_time alerted peak"),
    *_each("<i8", "lead side"),
]
_TOGETHER = [
    ("leads", Sizes.layout),
    ("distances", Sizes.layout),
    *_each("<i8", "n fitted_at streak"),
]
_STREAM = [
    *_each("<f8", "alpha run_length phase time"),
    *_each("<i8", "n_seen n_skipped n_refits"),
    ("together", _TOGETHER),
    ("scores", Scores.layout),
    ("episode", _EPISODE),
    *_each("<i8", "change_end changed"),
]
_LONE = [("n", "<i8"), ("ring", "<f8", 1024), ("cadence", _CADENCE), ("watch", Watch.layout)]


def migrate(content: memoryview, state: State, window: int, zone: str | None) -> None:
    """Fill an empty state, which has the snapshot's features, from the snapshot's arrays."""
    stream, features = np.zeros(1, _STREAM), np.zeros(len(state.features), _FEATURE)
    rings, leaves = stored(state)[2:]
    n_joint = min(len(features), _MOST_JOINT)
    snapshot.fill([stream, features, rings, np.zeros((2 + 2 * n_joint, n_joint)), leaves], content)
    _carry(stream, state.stream)
    _carry(features, state.features)
    check(state, window)
    step.restore(workspace(), state)
    state.stream["episode"]["is_open"] = stream["episode"]["end"] > stream["n_seen"]
    takeover.complete(state, zone)


def migrate_lone(content: memoryview, streams: Records[Lone]) -> None:
    """Fill an empty drift detector."""
    snapshot.fill([old := np.zeros(1, _LONE)], content)
    _carry(old, streams)


def _carry(old: np.ndarray, new: Any) -> None:
    if old.shape != new.shape:
        old = np.delete(old, _JUMP, axis=-1)
    if old.dtype == new.dtype:
        new[...] = old
        return
    for name in set(old.dtype.names or ()) & set(new.dtype.names or ()):
        _carry(old[name], new[name])
