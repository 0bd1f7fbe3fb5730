"""Whether some features are large and rare enough for an alert, and which of them lead."""

from typing import NamedTuple

from streamapt.detect.score import budget, together, views
from streamapt.detect.state import Reading, State
from streamapt.jit import inlined, routine

_RUNAWAY = 0.75  # A value that runs out of all that is remembered needs only this share.
# A feature has a part in a finding with this share of the leading one's impact, or of one reach.
_INVOLVED = 0.2
_HEAVY = 1.0  # The stream's past leads do not speak for a feature whose tail has this slope.


class Finding(NamedTuple):
    ratio: float
    chance: float
    lead: int


_NOTHING = Finding(0.0, 1.0, 0)


@routine
def among_candidates(state: State) -> Finding:
    verdict, lead, most = state.verdict[0], -1, 0.0
    if verdict.n_scored == 1:
        reading = state.readings[verdict.leader]
        return of_one(reading, verdict.leader) if reading.is_candidate else _NOTHING
    for f in range(len(state.features)):
        reading = state.readings[f]
        if reading.is_candidate and reading.impact > most:
            lead, most = f, reading.impact
    if lead < 0:
        return _NOTHING
    ratio = impact = 0.0
    for f in range(len(state.features)):
        reading = state.readings[f]
        if involves(state, lead, f):
            ratio, impact = together.joined(ratio, reading.ratio), impact + reading.impact
    size = together.size(ratio, impact, verdict.headcount)
    return Finding(size, _chance(state, lead, ratio), lead)


@inlined
def _chance(state: State, lead: int, ratio: float) -> float:
    """Features are rare if one would be at their joined ratio, or by the stream's past leads."""
    chance, largest = 1.0, 0.0
    for f in range(len(state.features)):
        reading, misses = state.readings[f], state.features[f].views.sizes[views.FORECAST]
        if involves(state, lead, f):
            chance = min(chance, reading.chance * views.rarer(misses, ratio / reading.ratio))
            largest = max(largest, reading.ratio * (misses.slope < _HEAVY))
    chance *= together.chances(state.verdict[0].headcount)
    return min(chance, together.chance_of_lead(state.stream[0].together, largest))


@inlined
def of_one(reading: Reading, f: int) -> Finding:
    return Finding(reading.ratio, reading.chance, f)


@inlined
def is_alarming(state: State, found: Finding) -> bool:
    if found.chance >= 1 or not state.readings[found.lead].scored:
        return False
    feature, alpha = state.features[found.lead], state.verdict[0].limits.alpha
    is_runaway = state.readings[found.lead].sudden.is_runaway
    least = budget.least_ratio(alpha, feature.cadence) * (_RUNAWAY if is_runaway else 1.0)
    rare = found.chance <= budget.greatest_chance(alpha, feature.cadence, feature.fit.n)
    return rare and found.ratio > least


@inlined
def involves(state: State, lead: int, f: int) -> bool:
    reading, least = state.readings[f], _INVOLVED * min(state.readings[lead].impact, 1.0)
    return f == lead or (bool(reading.is_candidate) and reading.impact > least)
