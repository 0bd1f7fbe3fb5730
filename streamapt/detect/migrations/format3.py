"""Opening snapshots of format 3.

Its views shared one seasonal memory, and an accepted level took the votes of the earlier days away
instead of mapping them.
"""

import math
from typing import Any

import numpy as np

from streamapt.detect import step
from streamapt.detect.expect.slots import NEVER, SLOT_SECONDS, SLOTS
from streamapt.detect.migrations import layouts, parts
from streamapt.detect.results import N_VIEWS
from streamapt.detect.state import Feature, State, check, stored
from streamapt.detect.store import snapshot
from streamapt.detect.workspace import workspace


def migrate(content: memoryview, state: State, window: int) -> None:
    stream = layouts.zeros(3, "stream", 1)
    features = layouts.zeros(3, "feature", len(state.features))
    snapshot.fill([stream, features, *stored(state)[2:]], content)
    parts.take_stream(stream, state)
    layouts.carry(features, state.features)
    layouts.carry(features["ladder"], state.features["ladder"]["latest"])
    state.features["departure"]["in_episode"] = features["in_episode"]
    check(state, window)
    parts.take_views(features, state, range(N_VIEWS))
    for old, feature in zip(features, state.features, strict=True):
        _take_anchor(old["departure"], feature)
        feature.anchor.earlier[:] = _previous_slot(old)
        first, end = old["baseline"]["other"].tolist()
        if first == -NEVER:
            parts.take_new_level(feature, end, old["gain"])
        elif first < end:
            parts.forget_between(feature, first, end)
    step.restore(workspace(), state)


def _previous_slot(old: Any) -> int:
    """Where the departure before the latest one began, going by their times."""
    starts, departure = old["recurrence"]["starts"], old["departure"]
    earlier = starts[(starts != 0) & (starts < departure["start"])].max(initial=-math.inf)
    return departure["slot"] - round(min((departure["start"] - earlier) / SLOT_SECONDS, SLOTS))


def _take_anchor(old: Any, feature: Feature) -> None:
    anchor, span = feature.anchor, feature.baseline.latest
    anchor.slot, anchor.is_sudden, anchor.gap_low = old["slot"], old["sudden"], math.inf
    anchor.value = anchor.level = old["value"]
    anchor.expected = feature.forecast.means[-1]  # It has coasted on from before the departure.
    if not (anchor.is_sudden or math.isnan(span.low)):
        anchor.expected = np.clip(anchor.value, span.low, span.high)
