"""Opening snapshots of format 1, in which a whole `Monitor` of format 3 judged the evidence."""

import math
from typing import Any

import numpy as np

from streamapt.detect.expect.slots import NEVER, slots_of
from streamapt.detect.gauges import sizes
from streamapt.detect.gauges.density import ring_length
from streamapt.detect.gauges.seasonal import ZERO
from streamapt.detect.gauges.sizes import OFF_EDGE, PER_E
from streamapt.detect.gauges.views import HIGH, LOW
from streamapt.detect.migrations import layouts, parts
from streamapt.detect.numeric import in_order
from streamapt.detect.record import Records, empty
from streamapt.detect.store import snapshot
from streamapt.detect.workspace import LEAVES, Shared, workspace
from streamapt.distribution import step
from streamapt.distribution.judge import NEGLIGIBLE, Judge
from streamapt.jit import kernel
from streamapt.model.likelihood import Floats

_WORD = 8


def migrate(
    header: dict[str, Any], content: memoryview, judges: Records[Judge], state: step.State
) -> dict[str, Any]:
    """Fill an empty judge and state, and return the options."""
    size = int(header["monitor_bytes"])
    snapshot.fill(step.stored(state), content[size + -size % _WORD :])
    _, inner, arrays = snapshot.unpack(bytes(content[:size]))
    n = len(inner["features"]["names"])  # 0 before the first evidence
    stream, features = layouts.zeros(3, "stream", 1), layouts.zeros(3, "feature", n)
    rings = np.zeros((n, ring_length(inner["options"]["window"])))
    snapshot.fill([stream, features, rings, np.zeros((n, LEAVES), np.int64)], arrays)
    layouts.carry(stream, judges)
    judge = judges[0]
    judge.n = judge.n_seen - stream["n_skipped"].item()
    judge.episode.last, judge.episode.last_time = judge.n_seen - 1, judge.time
    if n:
        _take_evidence(features, rings[0], judges)
    return inner["options"]


def _take_evidence(features: Any, ring: Floats, judges: Records[Judge]) -> None:
    """The gauge learns the latest sizes before any open departure, and the peaks of both ways."""
    old, judge = features[0], judges[0]
    for name in "cadence", "departure":
        layouts.carry(features[name], judges[name])
    judge.departure.in_episode, judge.last_away = old["in_episode"], old["departure"]["value"]
    judge.times.fill(math.nan)
    latest = np.abs(in_order(ring, old["fit"]["n"]))
    calm = len(latest) - judge.departure.rows * bool(judge.departure.phase)
    _rehearse(workspace(), judges, latest[: max(calm, 0)])
    past = old["views"]["routine"]["ring"]
    known = past["lap"] > 0
    for view in HIGH, LOW:
        peaks, log_unit = past["peaks"][known, view], old["views"]["sizes"]["log_unit"][view]
        found = np.exp((peaks + (0.5 - ZERO - OFF_EDGE)) / PER_E + log_unit) * (peaks > 0)
        half_hours = slots_of(past["lap"])[known]
        parts.note_peaks(
            judge.gauge, half_hours, parts.peaks_of(judge.gauge, found * (found > NEGLIGIBLE))
        )
    judge.gauge.slot, judge.gauge.hourly = (
        NEVER,
        old["views"]["routine"]["hourly"][[HIGH, LOW]].max(),
    )
    judge.gauge.hourly_share = old["views"]["routine"]["hourly_share"]


def warm_up() -> None:
    """Compile the kernel that only an upgrade needs."""
    _rehearse(workspace(), empty(Judge, 1), np.zeros(1))


@kernel
def _rehearse(shared: Shared, judges: Records[Judge], latest: Floats) -> None:
    seen = judges[0].gauge.sizes
    sizes.grade(seen, NEGLIGIBLE)
    for size in latest:
        sizes.add(seen, size * (size >= NEGLIGIBLE))
    sizes.read_tail(shared[0], seen, 1.0)
    judges[0].gauge.n = judges[0].gauge.reviewed_at = len(latest)
