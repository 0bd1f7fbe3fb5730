"""The report's list: the incidents that would have paged, and the changes that start together."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from streamapt.records.block import numbered
from streamapt.report.outline import Floats
from streamapt.report.recording import Place, Sighting

# A change that was slow to show has a vague start: by this share of the time that it took.
_VAGUENESS = 0.25


def group(
    sightings: Sequence[Sighting], places: Sequence[Place | None], spans: Floats, slack: float
) -> list[list[int]]:
    """The entries as positions in `sightings`. Both come gravest first.

    An incident keeps its alerts in its own order, and takes the others that start with its first.
    Then the gravest alert that is left takes all that start with it, and so on. An alert also goes
    with one that it overlaps on the same key and feature.

    Args:
        sightings: The alerts.
        places: For each, its place in an incident, unless it pages nobody.
        spans: For each, its estimated start and when it was raised; NaN if that is unknown.
        slack: How far apart two moments may be and count as one.
    """
    starts, ends = spans.T
    vague = _VAGUENESS * (ends - starts)
    series = numbered((s.key, s.alert.features[:1]) for s in sightings)
    left = np.array([place is None for place in places], bool)

    def with_others(own: list[int]) -> list[int]:
        near = np.maximum(np.minimum(vague, vague[own[0]]), slack)
        taken = left & (np.abs(starts - starts[own[0]]) <= near)
        for i in {*own, *np.flatnonzero(taken)}:
            overlaps = (starts <= ends[i] + slack) & (ends >= starts[i] - slack)
            taken |= left & overlaps & (series == series[i])
        taken[own] = left[own] = False
        left[taken] = False
        return own + np.flatnonzero(taken).tolist()

    incidents = defaultdict(list)
    for i, place in enumerate(places):
        if place is not None:
            incidents[place.incident].append((place.rank, i))
    entries = [with_others([i for _, i in sorted(own)]) for own in incidents.values()]
    while left.any():
        entries.append(with_others([int(left.argmax())]))
    return sorted(entries, key=min)
