"""Opening snapshots of format 2.

It had no baseline and no departures, which `takeover` makes up for, and two more views.
"""

import numpy as np

from streamapt.detect import step
from streamapt.detect.migrations import layouts, parts, takeover
from streamapt.detect.state import State, check, stored
from streamapt.detect.store import snapshot
from streamapt.detect.workspace import workspace

_VIEWS = 0, 1, 2, 3, 5, 6  # all but the jump
_MOST_JOINT = 128


def migrate(content: memoryview, state: State, window: int, zone: str | None) -> None:
    stream, features = (
        layouts.zeros(2, "stream", 1),
        layouts.zeros(2, "feature", len(state.features)),
    )
    rings, leaves = stored(state)[2:]
    n_joint = min(len(features), _MOST_JOINT)
    snapshot.fill([stream, features, rings, np.zeros((2 + 2 * n_joint, n_joint)), leaves], content)
    parts.take_stream(stream, state)
    layouts.carry(features, state.features)
    state.features["departure"]["in_episode"] = features["in_episode"]
    check(state, window)
    parts.take_views(features, state, _VIEWS)
    step.restore(workspace(), state)
    state.stream["episode"]["is_open"] = stream["episode"]["end"] > stream["n_seen"]
    takeover.complete(state, zone)
