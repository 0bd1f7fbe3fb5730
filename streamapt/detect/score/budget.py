"""What `alpha` asks of an alert, and the p-value of a score.

An alert must be large and rare. Large is a fixed multiple of the stream's routine extremes, so a
calm stream gets no quota of alerts. Rare is a chance within the budget, taken from where the
stream's tails start, so heavy tails raise the bar and frequent incidents do not.
"""

from typing import Annotated

from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import clip, place
from streamapt.detect.record import Record, Singles
from streamapt.durations import MINUTE, WEEK
from streamapt.jit import inlined, routine

DEFAULT_ALPHA = 0.0005
_LARGE = 1.8  # routine extremes, at the default budget and a row a minute
_PER_ALPHA = 0.15  # the power of the budget by which that falls
# A slower stream has fewer rows to go wrong in, so it falls by the same power up to this interval.
_SLOW = 5 * MINUTE
# A still slower one needs months to show a tail as thin as the budget. Until then it is held to
# this many alerts in all its rows so far, and to this many a week.
_FEW, _A_WEEK = 4.0, 2.0
_BINS, _HIGHEST_SCORE = 640, 10.0
_FADE_EVERY = 128


class Scores(Record):
    n: int
    reached: Annotated[Singles, _BINS]  # faded count of scores in each bin or above


@inlined
def least_ratio(alpha: float, cadence: Cadence) -> float:
    slowness = clip(sampling.interval(cadence), MINUTE, _SLOW) / MINUTE
    return _LARGE * (DEFAULT_ALPHA / alpha / slowness) ** _PER_ALPHA


@inlined
def greatest_chance(alpha: float, cadence: Cadence, n: int) -> float:
    """The budget for one of a feature's values. Rows within a minute share one budget."""
    young = min(_FEW / n, _A_WEEK * sampling.interval(cadence) / WEEK)
    young = young if sampling.interval(cadence) > _SLOW else 0.0
    return max(alpha, young * min(alpha / DEFAULT_ALPHA, 1.0)) / sampling.rows_per_minute(cadence)


@routine
def rank(scores: Scores, cadence: Cadence, score: float, learns: bool) -> float:
    """The share of the stream's scores that reach a score, itself among them."""
    at = place(score * (_BINS / _HIGHEST_SCORE), _BINS)
    if not learns:
        return (scores.reached[at] + 1) / (scores.reached[0] + 1)
    reached = scores.reached[: at + 1]
    for k in range(len(reached)):
        reached[k] += 1
    share = scores.reached[at] / scores.reached[0]
    scores.n += 1
    if scores.n % _FADE_EVERY == 0:
        kept = sampling.kept(cadence, _FADE_EVERY)
        for k in range(_BINS):
            scores.reached[k] *= kept
    return share
