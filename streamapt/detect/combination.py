"""What all features say together: the row's score, and which of them are alarming.

Among dozens of metrics, one or another is always far out for its noise. So the features that are
beyond their yardsticks must be large together in two ways: against their noise, as one feature
must, and against their reach. The second asks nothing of one feature and more of each further
one, up to a crowd. Calm features, however many, add nothing to either and dilute nothing.
"""

import math

from streamapt.detect import evidence
from streamapt.detect.episodes import BACK, CALM, MUTED
from streamapt.detect.expect import sampling
from streamapt.detect.gauges import budget, reach, sizes
from streamapt.detect.gauges.views import FORECAST
from streamapt.detect.numeric import clip, toward
from streamapt.detect.state import Feature, Reading, State, Stream
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine

_CROWD = 16.0  # features
# In a crowd, these count as one yardstick: so many reaches in all, and so many of one feature's
# typical steps, which is more than a flag's flip or most jumps of a held value.
_REACHES, _STEPS = 1.4, 4.0
_LASTING_POWER = 0.25  # Against reach, a miss gains this power of what it does by overstaying.
_NEW_LABEL = 3.0  # A category's ratio over this stands for reaches: only a new one has enough.
_CHANGE_REACHES, _CHANGE_STEPS = 0.3, 1.5  # the least change of one feature in a crowd
# A feature has a part in a finding with this share of the leading one's impact, or of one reach.
_INVOLVED = 0.2
# Any feature may be the rare one, and tails are less sure further out. So in a crowd, a feature's
# chance counts this many times at least. That of the row's lead shares the budget with it.
_CROWD_CHANCES, _LEAD_CHANCES = 64.0, 4.0
_HEAVY = 1.0  # The stream's past leads do not speak for a feature whose tail has this slope.
_FIRST_FIT, _MOST_BETWEEN_FITS = 16, 128

# The score also ranks the rows that raise no alert. So it adds their density and, for one
# feature, a running mean of the last few ratios, to which none gives more than a limit.
_DENSITY, _LATELY, _MOST_LATELY = 0.3, 7.0, 2.0
_DENSITY_LEAD = 3.0  # Where values have stood still it finds any move astounding, so it is capped.
# Among several features one or another is always fairly large, so only more than this counts.
_NOTABLE, _STEEPNESS = 1.1, 4.0


@inlined
def crowding(n: float) -> float:
    """From 0 for one feature to 1 for a crowd."""
    return clip((n - 1) / (_CROWD - 1), 0.0, 1.0)


@inlined
def score(state: State) -> None:
    """Score a row whose features have each been weighed. Learns nothing."""
    verdict, densities = state.verdict[0], 0.0
    verdict.n_scored, verdict.leader, verdict.score, verdict.headcount = 0, 0, 0.0, 0.0
    for f in range(len(state.features)):
        reading = state.readings[f]
        if reading.is_scored:
            densities += min(evidence.rarity(reading), _DENSITY_LEAD * max(reading.ratio, 1.0))
            verdict.n_scored, verdict.leader = verdict.n_scored + 1, f
    if verdict.n_scored == 1:
        reading = state.readings[verdict.leader]  # A large step ranks high inside the range too.
        ratio = max(reading.ratio, 0.0 if reading.expected.doubt else reading.sudden.ratio)
        verdict.lately = toward(state.stream[0].lately, min(ratio, _MOST_LATELY), _LATELY)
        verdict.score = budget.score(ratio + verdict.lately + _DENSITY * densities)
    elif verdict.n_scored:
        large = _STEEPNESS * max(_weigh_several(state) - _NOTABLE, 0.0)
        verdict.score = budget.score(large + densities / verdict.n_scored)


@routine
def _weigh_several(state: State) -> float:
    """Give each reading its impact, and say how large they are together."""
    verdict, largest, ratio, impact = state.verdict[0], 0.0, 0.0, 0.0
    for f in range(len(state.features)):
        feature, reading = state.features[f], state.readings[f]
        if not reading.is_scored:
            continue
        if reading.ratio > 1:
            _weigh_in_crowd(feature, reading, verdict.n_scored)
        verdict.headcount += reach.headcount(feature.reach, feature.cadence, feature.fit)
        ratio, impact = _joined(ratio, reading.ratio), impact + reading.impact
        if reading.ratio > largest:
            verdict.leader, largest = f, reading.ratio
    return _together(ratio, impact, verdict.headcount)


@inlined
def _weigh_in_crowd(feature: Feature, reading: Reading, n_features: int) -> None:
    """Take from a reading's ratio what a few steps would explain, and count its reaches."""
    reaches = reading.ratio / _NEW_LABEL
    if not feature.fit.categorical:
        step, farthest = reach.step_and_reach(
            feature.reach, feature.cadence, feature.fit, reading.x
        )
        lasting = reach.overstay(feature.reach)
        by_steps = sizes.ratio(reading.distance * lasting, _STEPS * crowding(n_features) * step)
        reading.ratio = min(reading.ratio, by_steps)
        reaches = sizes.ratio(reading.distance * lasting**_LASTING_POWER, farthest)
    reading.impact = reaches * clip(reading.ratio - 1, 0.0, 1.0)


@inlined
def _joined(ratio: float, other: float) -> float:
    """Two ratios to the noise as one: the larger, and what the smaller has beyond 1."""
    return max(ratio, other) + max(min(ratio, other) - 1, 0.0)


@inlined
def _together(ratio: float, impact: float, headcount: float) -> float:
    return min(ratio, sizes.ratio(impact, _REACHES * crowding(headcount)))


@inlined
def find_alarming(state: State) -> None:
    """Mark the features that start a departure: the wanted ones together, and others each alone."""
    verdict, lead, most = state.verdict[0], -1, 0.0
    for f in range(len(state.features)):
        phase, reading = state.features[f].departure.phase, state.readings[f]
        is_free = phase == CALM or (phase == MUTED and reading.where != BACK)
        reading.is_candidate = is_free and reading.is_scored and reading.ratio > 1
        is_alone = verdict.n_scored == 1 or not reading.is_wanted
        reading.is_alarming = (
            reading.is_candidate
            and is_alone
            and _is_alarming(state, f, reading.ratio, reading.chance)
        )
        if reading.is_candidate and not is_alone and reading.impact > most:
            lead, most = f, reading.impact
    if lead >= 0:
        _find_among_several(state, lead)


@routine
def _find_among_several(state: State, lead: int) -> None:
    """They are rare if one would be at their joined ratio, or by the stream's past leads."""
    headcount, ratio, impact = state.verdict[0].headcount, 0.0, 0.0
    for f in range(len(state.features)):
        if _is_involved(state, lead, f):
            ratio = _joined(ratio, state.readings[f].ratio)
            impact += state.readings[f].impact
    chance, largest, leads = 1.0, 0.0, state.stream[0].leads
    for f in range(len(state.features)):
        reading, misses = state.readings[f], state.features[f].views.gauges[FORECAST].sizes
        if _is_involved(state, lead, f):
            chance = min(chance, reading.chance * sizes.rarer(misses, ratio / reading.ratio))
            largest = max(largest, reading.ratio * (misses.slope < _HEAVY))
    chance *= max(1 + (_CROWD_CHANCES - 1) * crowding(headcount), headcount)
    if 0 < leads.extreme < largest:
        chance = min(chance, _LEAD_CHANCES * sizes.chance(leads, largest / leads.extreme))
    if _is_alarming(state, lead, _together(ratio, impact, headcount), chance):
        for f in range(len(state.features)):
            state.readings[f].is_alarming |= _is_involved(state, lead, f)


@inlined
def _is_involved(state: State, lead: int, f: int) -> bool:
    reading, least = state.readings[f], _INVOLVED * min(state.readings[lead].impact, 1.0)
    return bool(reading.is_candidate and reading.is_wanted and reading.impact > least)


@inlined
def _is_alarming(state: State, f: int, ratio: float, chance: float) -> bool:
    """An alarming row's p-value is at most that chance."""
    verdict, feature, reading = state.verdict[0], state.features[f], state.readings[f]
    ratio *= max(reading.sudden.boost, 1.0)
    if not budget.is_alarming(verdict.limits.alpha, feature.cadence, feature.fit.n, ratio, chance):
        return False
    verdict.p_value = min(verdict.p_value, chance if reading.is_wanted else 1.0)
    return True


@routine
def learn_lead(space: Workspace, stream: Stream, lead: Feature, ratio: float) -> None:
    sizes.add(stream.leads, ratio)
    stream.n_leads += 1
    fresh = stream.n_leads - stream.leads_read_at
    if fresh >= clip(stream.n_leads // 8, _FIRST_FIT, _MOST_BETWEEN_FITS):
        stream.leads_read_at = stream.n_leads
        sizes.read_tail(space, stream.leads, sampling.kept_of_sizes(lead.cadence, fresh))


@inlined
def least_change(state: State, f: int) -> float:
    """The least `change` that matters beside the other features. None does before it is scored."""
    verdict, feature, reading = state.verdict[0], state.features[f], state.readings[f]
    if len(state.features) == 1:
        return 0.0
    if not reading.is_scored:
        return math.inf
    step, farthest = reach.step_and_reach(feature.reach, feature.cadence, feature.fit, reading.x)
    by_reach = _CHANGE_REACHES * crowding(verdict.headcount) * farthest
    return max(by_reach, _CHANGE_STEPS * crowding(verdict.n_scored) * step)
