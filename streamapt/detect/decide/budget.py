"""What `alpha` asks of an alert, and the p-value of a score.

An alert must be large and rare. Large is a fixed multiple of the stream's routine extremes, so a
calm stream gets no quota of alerts. Rare is a chance within the budget, taken from where the
stream's tails start, so heavy tails raise the bar and frequent incidents do not.
"""

import numpy as np

from streamapt.detect.expect import pace
from streamapt.detect.numeric import clip, place
from streamapt.detect.workspace import Record
from streamapt.jit import inlined, routine

DEFAULT_ALPHA = 0.0005
_LARGE = 1.7  # routine extremes, at the default budget and a row a minute
_PER_ALPHA = 0.15  # the power of the budget by which that falls
# A slower stream has fewer rows to go wrong in, so it falls by the same power up to this interval.
_SLOW = 5 * pace.MINUTE
# A still slower one needs months to show a tail as thin as the budget. Until then it is held to
# this many alerts in all its rows so far, and to this many a week.
_FEW, _A_WEEK = 4.0, 2.0
_BINS, _HIGHEST_SCORE = 640, 10.0
_FADE_EVERY = 128

SCORES = np.dtype(
    [
        ("n", "<i8"),
        ("reached", "<f4", _BINS),  # faded count of scores in each bin or above
    ]
)


@inlined
def least_ratio(alpha: float, beat: Record) -> float:
    slowness = clip(pace.interval(beat), pace.MINUTE, _SLOW) / pace.MINUTE
    return _LARGE * (DEFAULT_ALPHA / alpha / slowness) ** _PER_ALPHA


@inlined
def greatest_chance(alpha: float, beat: Record, n: int) -> float:
    """The budget for one of a feature's values. Rows within a minute share one budget."""
    young = min(_FEW / n, _A_WEEK * pace.interval(beat) / pace.WEEK)
    young = young if pace.interval(beat) > _SLOW else 0.0
    return max(alpha, young * min(alpha / DEFAULT_ALPHA, 1.0)) / pace.haste(beat)


@routine
def rank(scores: Record, beat: Record, score: float) -> float:
    """Learn a score, and return the share of the stream's scores that reach it."""
    at = place(score * (_BINS / _HIGHEST_SCORE), _BINS)
    reached = scores.reached[: at + 1]
    for k in range(len(reached)):
        reached[k] += 1
    share = scores.reached[at] / scores.reached[0]
    scores.n += 1
    if scores.n % _FADE_EVERY == 0:
        kept = pace.kept(beat, _FADE_EVERY)
        for k in range(_BINS):
            scores.reached[k] *= kept
    return share
