"""Alerts that start together, as one incident."""

from collections.abc import Sequence

import numpy as np

from streamapt.records.block import numbered
from streamapt.report.outline import Floats
from streamapt.report.recording import Sighting

# A change that was slow to show has a vague start: by this share of the time that it took.
_VAGUENESS = 0.25


def group(sightings: Sequence[Sighting], spans: Floats, slack: float) -> list[list[int]]:
    """The incidents as positions in `sightings`, which must come gravest first, and stay so.

    The gravest alert that is left takes all that start with it. Measuring from one
    alert, and not from each to the next, keeps a large fleet's steady trickle from becoming one
    long incident. An alert also goes with one that it overlaps on the same key and feature.

    Args:
        sightings: The alerts.
        spans: For each, its estimated start and when it was raised; NaN if that is unknown.
        slack: How far apart two moments may be and count as one.
    """
    starts, ends = spans.T
    vague = _VAGUENESS * (ends - starts)
    series = numbered((s.key, s.alert.features[:1]) for s in sightings)
    left = np.ones(len(sightings), bool)
    incidents = []
    while left.any():
        gravest = left.argmax()
        near = np.maximum(np.minimum(vague, vague[gravest]), slack)
        taken = left & (np.abs(starts - starts[gravest]) <= near)
        taken[gravest] = True
        for i in np.flatnonzero(taken):
            overlaps = (starts <= ends[i] + slack) & (ends >= starts[i] - slack)
            taken |= left & overlaps & (series == series[i])
        left &= ~taken
        incidents.append(np.flatnonzero(taken).tolist())
    return incidents
