"""Which observations raise `point` alerts, and which changes are news to the stream as a whole.

An alert opens an episode, which lasts while its features stay unusual. Inside one, only another
feature or a much graver value alerts.
"""

from typing import NamedTuple

from streamapt.detect.change.event import SETTLING
from streamapt.detect.decide import budget
from streamapt.detect.expect import pace
from streamapt.detect.score import together
from streamapt.detect.state import CHANGE, JOINT, POINT, TRAIL, State
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine

GAP = 10  # An episode ends after this many calm observations.
_CALM = 0.55  # below this share of what an alert takes
_RUNAWAY = 0.75  # A value that runs out of all that is remembered takes only this share.
_MUCH_GRAVER = 4.5
_ONSET = 4  # Most incidents grow for this many observations, so there it takes that factor twice.
_INVOLVED = 1.0  # A feature with this ratio belongs to the episode,
_NAMED = 0.5  # and is named if it also has this share of the leading one's.


class Finding(NamedTuple):
    """How large and how rare some features are, and which of them leads."""

    ratio: float
    chance: float
    lead: int
    jointly: bool


@inlined
def judge_point(space: Workspace, state: State, time: float) -> bool:
    """Set the p-value and follow the episode. Say whether the observation raises an alert."""
    stream, verdict = state.stream[0], state.verdict[0]
    episode, verdict.p_value = stream.episode, 1.0
    if verdict.n_heard == 0:
        return False
    beat = state.features[verdict.loudest].pace
    verdict.p_value = budget.rank(stream.scores, beat, verdict.score)
    found, least = _find(space, state, False), budget.least_ratio(stream.alpha, beat)
    is_open = stream.n_seen < episode.end
    # A level that has only just been taken up may yet be left again.
    moving = state.glances[episode.lead].heard and state.features[episode.lead].forecast.moved != 0
    unsettled = is_open and moving
    if not (unsettled or found.ratio > _CALM * least):
        return False

    alerts = _is_alarming(state, found, least)
    if alerts and state.glances[found.lead].side:  # and so not only the echo of an earlier value
        verdict.p_value = min(verdict.p_value, found.chance)
    if not (is_open or alerts):
        return False
    if not is_open:
        episode.since, episode.since_time, episode.peak = stream.n_seen, time, 0.0
        episode.alerted = 0.0
        for feature in state.features:
            feature.in_episode = 0
    episode.end = stream.n_seen + 1 + int(pace.patience(beat, GAP))
    if found.ratio > 0 and _severity(state, found) > episode.peak:
        episode.peak = _severity(state, found)
        episode.lead, episode.side = found.lead, state.glances[found.lead].side
    setting_in = is_open and stream.n_seen - episode.since < _ONSET
    if (
        alerts
        and found.ratio <= (_MUCH_GRAVER**2 if setting_in else _MUCH_GRAVER) * episode.alerted
    ):
        episode.alerted = max(episode.alerted, found.ratio) if setting_in else episode.alerted
        found = _find(space, state, True)
        alerts = _is_alarming(state, found, least)
    if alerts:
        _raise(state, found)
    return alerts


@routine
def _find(space: Workspace, state: State, newcomers: bool) -> Finding:
    """Among the features whose alerts are wanted, or only those of them new to the episode."""
    stream, verdict, ratios = state.stream[0], state.verdict[0], space.values[1]
    count, involved, lead, loudest, chance, blamed = 0, 0, 0, 0.0, 1.0, 0
    for f in range(len(state.features)):
        glance = state.glances[f]
        blamed = f if state.detail[f, JOINT] > state.detail[blamed, JOINT] else blamed
        if glance.wanted and not (newcomers and state.features[f].in_episode):
            ratios[count], count = glance.sight.ratio, count + 1
            chance = min(chance, glance.sight.chance)
            involved += glance.sight.ratio > _INVOLVED
            if glance.sight.ratio > loudest:
                lead, loudest = f, glance.sight.ratio
    if count == 0:
        return Finding(0.0, 1.0, 0, False)
    ratio = together.of_features(stream.together, ratios[:count], verdict.n_heard)
    if verdict.n_heard > 1:
        chance *= verdict.n_heard / max(involved, 1)  # Any of them might have been the rare one.
        chance = min(chance, together.chance_of_lead(stream.together, loudest))
        jointly, joint_chance = together.of_joint(stream.together, verdict.far, verdict.n_heard)
        # One feature that is far out also moves the joint view, and explains it better.
        alone = ratio > budget.least_ratio(stream.alpha, state.features[lead].pace)
        if jointly > ratio and state.glances[blamed].wanted and not (alone or newcomers):
            return Finding(jointly, joint_chance, blamed, True)
    return Finding(ratio, chance, lead, False)


@inlined
def _is_alarming(state: State, found: Finding, least: float) -> bool:
    feature, alpha = state.features[found.lead], state.stream[0].alpha
    rare = found.chance <= budget.greatest_chance(alpha, feature.pace, feature.fit.n)
    is_runaway = state.glances[found.lead].sight.is_runaway and not found.jointly
    return rare and found.ratio > (_RUNAWAY if is_runaway else 1.0) * least


@inlined
def _severity(state: State, found: Finding) -> float:
    return found.ratio if found.jointly else state.glances[found.lead].sight.ratio


@routine
def _raise(state: State, found: Finding) -> None:
    episode, verdict = state.stream[0].episode, state.verdict[0]
    episode.alerted = max(episode.alerted, found.ratio)
    verdict.lead, verdict.jointly = found.lead, found.jointly
    verdict.severity, verdict.p_value = _severity(state, found), min(verdict.p_value, found.chance)
    for f in range(len(state.features)):
        glance = state.glances[f]
        ratio = glance.sight.ratio if glance.wanted else 0.0
        named = ratio > max(_INVOLVED, _NAMED * verdict.severity)
        if found.jointly:
            named = state.detail[f, JOINT] >= _NAMED * state.detail[found.lead, JOINT]
        if named or f == found.lead:
            glance.raised |= POINT
        if ratio > _INVOLVED or glance.raised & POINT:
            state.features[f].in_episode = 1


@routine
def judge_change(state: State) -> bool:
    """Whether the changes just found are news: not if they started as another feature's ended."""
    stream, is_news, changed = state.stream[0], False, 0
    for f in range(len(state.features)):
        feature = state.features[f]
        if state.glances[f].raised & CHANGE:
            event = feature.watch.event
            since = feature.indices[max(event.start, feature.fit.n - TRAIL) % TRAIL]
            its_own = f == stream.changed or event.reports > 1  # Its watch has decided.
            is_news, changed = is_news or its_own or since >= stream.change_end, f
    stream.change_end = stream.n_seen + SETTLING
    stream.changed = changed if is_news else stream.changed
    return is_news
