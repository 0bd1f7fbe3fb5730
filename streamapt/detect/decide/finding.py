"""Whether some features are large and rare enough for an alert, and which of them lead."""

from typing import NamedTuple

from streamapt.detect.score import budget, together
from streamapt.detect.state import JOINT, State
from streamapt.detect.workspace import Record, Workspace
from streamapt.jit import inlined, routine

_RUNAWAY = 0.75  # A value that runs out of all that is remembered needs only this share.
_INVOLVED = 1.0  # A feature with this ratio has a part in a finding.
_BLAMED = 0.5  # In one of the joint view, it takes this share of the leading one's blame.


class Finding(NamedTuple):
    ratio: float
    chance: float
    lead: int
    jointly: bool


@routine
def among_candidates(space: Workspace, state: State) -> Finding:
    stream, verdict, ratios = state.stream[0], state.verdict[0], space.values[1]
    count, involved, lead, largest, chance, blamed = 0, 0, 0, 0.0, 1.0, 0
    for f in range(len(state.features)):
        reading = state.readings[f]
        blamed = f if state.detail[f, JOINT] > state.detail[blamed, JOINT] else blamed
        if reading.is_candidate:
            ratios[count], count = reading.ratio, count + 1
            chance = min(chance, reading.chance)
            involved += reading.ratio > _INVOLVED
            if reading.ratio > largest:
                lead, largest = f, reading.ratio
    if count == 0:
        return Finding(0.0, 1.0, 0, False)
    ratio = together.of_features(stream.together, ratios[:count], verdict.n_scored)
    if verdict.n_scored > 1:
        chance *= verdict.n_scored / max(involved, 1)  # Any of them might have been the rare one.
        chance = min(chance, together.chance_of_lead(stream.together, largest))
        jointly, joint_chance = together.of_joint(stream.together, verdict.far, verdict.n_scored)
        # One feature that is far out also moves the joint view, and explains it better.
        alone = ratio > budget.least_ratio(stream.alpha, state.features[lead].cadence)
        is_news = state.readings[blamed].is_candidate and not (alone or stream.episode.is_open)
        if jointly > ratio and is_news:
            return Finding(jointly, joint_chance, blamed, True)
    return Finding(ratio, chance, lead, False)


@inlined
def of_one(reading: Record, f: int) -> Finding:
    return Finding(reading.ratio, reading.chance, f, False)


@inlined
def is_alarming(state: State, found: Finding) -> bool:
    if found.chance >= 1 or not state.readings[found.lead].scored:
        return False
    feature, alpha = state.features[found.lead], state.stream[0].alpha
    is_runaway = state.readings[found.lead].sudden.is_runaway and not found.jointly
    least = budget.least_ratio(alpha, feature.cadence) * (_RUNAWAY if is_runaway else 1.0)
    rare = found.chance <= budget.greatest_chance(alpha, feature.cadence, feature.fit.n)
    return rare and found.ratio > least


@inlined
def involves(state: State, found: Finding, f: int) -> bool:
    reading = state.readings[f]
    if found.jointly and state.detail[f, JOINT] >= _BLAMED * state.detail[found.lead, JOINT]:
        return bool(reading.is_candidate)
    return f == found.lead or (reading.is_candidate and reading.ratio > _INVOLVED)
