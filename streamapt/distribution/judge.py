"""Deciding on the tree's evidence, by the gauge and the episodes that any other series has.

The gauge learns how large the evidence usually gets, and when. So a stream that the tree fits
badly raises the bar instead of paging all day.
"""

import math
from typing import Annotated

import numpy as np

from streamapt.detect import episodes
from streamapt.detect.calendar import MAINTENANCE, ORDINARY
from streamapt.detect.episodes import BACK, CALM, OUT, Departure, LatestEpisode, Limits
from streamapt.detect.expect import sampling, slots
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges import budget, gauge
from streamapt.detect.gauges.budget import Scores
from streamapt.detect.gauges.gauge import ALL, NOTHING, Gauge, Measure
from streamapt.detect.record import Record, Records
from streamapt.detect.workspace import Shared
from streamapt.jit import inlined, kernel
from streamapt.model.likelihood import Floats

# Evidence grows with the square of a move. Beyond this many nats its root is taken, so that a
# fault is "much graver" when it is three times as large, as for any other series.
_PLAIN = 30.0
NEGLIGIBLE = 2.0  # nats. However steady the evidence has been, no yardstick is shorter.
_TIMES, _BETWEEN_REVIEWS = 64, 8
_ORDINARY, _PER_RATIO = 0.8, 1.6  # They put the score on the scale of `Monitor`'s.


class Judge(Record):
    phase: float  # added to local times, if the zone has changed since the start
    time: float  # the last interval's
    n_seen: int
    n: int  # intervals that had evidence
    times: Annotated[Floats, _TIMES]  # of the latest of those
    cadence: Cadence
    gauge: Gauge
    scores: Scores
    departure: Departure
    episode: LatestEpisode
    last_away: float  # the last size that was, with the sign of its way


class Verdict(Record):
    """What was made of the last interval, and the options that went into it."""

    score: float
    p_value: float
    raised: int
    limits: Limits
    side: int  # that is wanted, or 0
    least_moved: float  # the share of the requests that must move
    measure: Measure


@kernel
def decide(
    shared: Shared,
    judges: Records[Judge],
    verdicts: Records[Verdict],
    evidence: float,
    moved: float,
    time: float,
    clock: float,
    occasion: int,
) -> tuple[float, float, int]:
    """Judge an interval, or skip it if its evidence is NaN. Returns the verdict's first fields."""
    judge, verdict = judges[0], verdicts[0]
    departure, finding, cadence = judge.departure, judge.departure.finding, judge.cadence
    has_evidence = not math.isnan(evidence)
    finding.is_scored = has_evidence and not budget.is_warming_up(cadence, judge.n)
    finding.now = time if cadence.interval > 0 else math.nan
    finding.interval = sampling.interval(cadence)
    finding.accept_after = verdict.limits.accept_after if occasion == ORDINARY else math.inf
    verdict.score, verdict.p_value, finding.where = 0.0, 1.0, BACK
    if has_evidence:
        gauge.look_up(judge.gauge, slots.slot_at(clock), NEGLIGIBLE, verdict.measure)
        gauge.take(judge.gauge, cadence, _size(evidence), verdict.measure)
    if finding.is_scored:
        _find(judge, verdict, evidence, moved, time)
    verdict.raised = departure.outcome = 0
    if occasion != MAINTENANCE:
        limits, index = verdict.limits, judge.n_seen
        verdict.raised = episodes.advance(judge.episode, judges, limits, index, time, 0.0)

    lesson = ALL if finding.where == BACK else gauge.lesson(departure.rows, departure.age)
    lesson = lesson if occasion == ORDINARY else NOTHING
    if finding.is_scored:
        verdict.score = budget.score(_ORDINARY + _PER_RATIO * verdict.measure.ratio)
        rank = budget.rank(judge.scores, cadence, verdict.score, lesson == ALL)
        verdict.p_value = min(verdict.p_value, rank)
    if has_evidence and occasion == ORDINARY:
        gauge.learn(judge.gauge, verdict.measure, NEGLIGIBLE, lesson)
    if has_evidence:
        judge.times[judge.n % _TIMES], judge.n = time, judge.n + 1
        if judge.n % _BETWEEN_REVIEWS == 0:
            sampling.measure_interval(shared[0], cadence, judge.times[:], judge.n)
            cadence.measured_at = judge.n
            gauge.review(shared[0], judge.gauge, cadence)
    judge.n_seen, judge.time = judge.n_seen + 1, judge.time if math.isnan(time) else time
    return verdict.score, verdict.p_value, verdict.raised


@inlined
def _find(judge: Judge, verdict: Verdict, evidence: float, moved: float, time: float) -> None:
    """A Bayes factor reaches 1/α with a chance of α at most, and nothing less pages.

    What is too faint to open an episode is enough to keep one open, if it goes the same way. It
    counts as much as the last evidence did, though never as more than plain. Otherwise a faint
    fault would soon pass for recovered, and then be learned as usual.
    """
    departure, finding, measure = judge.departure, judge.departure.finding, verdict.measure
    alpha, is_open = verdict.limits.alpha, judge.episode.is_open
    finding.side, finding.size = int(np.sign(moved)), measure.size
    if is_open and judge.last_away * moved > 0:
        finding.size = max(finding.size, min(abs(judge.last_away), _PLAIN))
    is_enough = abs(moved) >= verdict.least_moved * (0.5 if is_open else 1.0)
    is_sure = is_open or evidence >= -math.log(alpha)
    finding.is_wanted = is_enough and is_sure and verdict.side in (0, finding.side)
    finding.severity = budget.bounded(measure.ratio)
    finding.is_alarming = budget.is_alarming(
        alpha, judge.cadence, judge.n, measure.ratio, measure.chance
    )
    if finding.is_alarming and episodes.can_begin(departure, finding.side):
        episodes.begin(departure, finding.side, judge.n_seen, time, 0.0)
    if finding.is_alarming and finding.is_wanted:
        verdict.p_value = measure.chance
    if (
        departure.phase != CALM
        and finding.size > measure.extreme
        and (finding.is_wanted or not is_open)
    ):
        finding.where, judge.last_away = OUT, finding.side * finding.size
    if is_open:  # One fault may move requests both ways, so the other way is no new one.
        finding.side = departure.side


@inlined
def _size(evidence: float) -> float:
    """log(1 + Bayes factor), which is near 0 for an ordinary interval, and then its root."""
    if evidence > _PLAIN:
        return 2 * math.sqrt(_PLAIN * evidence) - _PLAIN
    return math.log1p(math.exp(evidence))
