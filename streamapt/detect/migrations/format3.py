"""Opening snapshots of format 3."""

from streamapt.detect import step
from streamapt.detect.migrations import layouts
from streamapt.detect.state import State, check, stored
from streamapt.detect.store import snapshot
from streamapt.detect.workspace import workspace


def migrate(content: memoryview, state: State, window: int) -> None:
    """Fill an empty state, which has the snapshot's features, from the snapshot's arrays."""
    stream, features = (
        layouts.zeros(3, "stream", 1),
        layouts.zeros(3, "feature", len(state.features)),
    )
    snapshot.fill([stream, features, *stored(state)[2:]], content)
    layouts.carry(stream, state.stream)
    layouts.carry(features, state.features)
    layouts.carry(features["departure"], state.features["excursion"])
    state.features["departure"]["in_episode"] = features["in_episode"]
    episode = state.stream[0].episode
    episode.last, episode.last_time = state.stream[0].n_seen - 1, state.stream[0].time
    check(state, window)
    step.restore(workspace(), state)
