"""Opening snapshots of format 2.

It had no baseline and no departures, which `takeover` makes up for, and two more views.
"""

import numpy as np

from streamapt.detect import step
from streamapt.detect.migrations import layouts, takeover
from streamapt.detect.state import State, check, stored
from streamapt.detect.store import snapshot
from streamapt.detect.workspace import workspace

_JUMP, _MOST_JOINT = 4, 128


def migrate(content: memoryview, state: State, window: int, zone: str | None) -> None:
    """Fill an empty state, which has the snapshot's features, from the snapshot's arrays."""
    stream, features = (
        layouts.zeros(2, "stream", 1),
        layouts.zeros(2, "feature", len(state.features)),
    )
    rings, leaves = stored(state)[2:]
    n_joint = min(len(features), _MOST_JOINT)
    snapshot.fill([stream, features, rings, np.zeros((2 + 2 * n_joint, n_joint)), leaves], content)
    layouts.carry(stream, state.stream)
    layouts.carry(features, state.features)
    old, new = features["views"], state.features["views"]
    layouts.carry(np.delete(old["sizes"], _JUMP, -1), new["sizes"])
    for name in "hourly", "seasonal":
        new["routine"][name] = np.delete(old["routine"][name], _JUMP, -1)
    new["routine"]["ring"]["peaks"] = np.delete(old["routine"]["ring"]["peaks"], _JUMP, -1)
    state.features["departure"]["in_episode"] = features["in_episode"]
    check(state, window)
    step.restore(workspace(), state)
    state.stream["episode"]["is_open"] = stream["episode"]["end"] > stream["n_seen"]
    takeover.complete(state, zone)
