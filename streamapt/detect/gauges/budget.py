"""What `alpha` asks of an alert, and the scales of the score, the p-value and the severity.

An alert must be large and rare. Large is a fixed multiple of the stream's yardsticks, so a calm
stream gets no quota of alerts. Rare is a chance within the budget, taken from where the stream's
tails start, so heavy tails raise the bar and frequent incidents do not.
"""

import math
from typing import Annotated

from numba.extending import register_jitable

from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import clip, place
from streamapt.detect.record import Record, Singles
from streamapt.durations import DAY, MINUTE, WEEK
from streamapt.jit import inlined, inlined_kernel, routine

DEFAULT_ALPHA = 0.0005
_LARGE = 1.8  # yardsticks, at the default budget and a row a minute
_PER_ALPHA = 0.15  # the power of the budget by which that falls
# A slower stream has fewer rows to go wrong in, so it falls by the same power up to this interval.
_SLOW = 5 * MINUTE
# A still slower one needs months to show a tail as thin as the budget. Until then it is held to
# this many alerts in all its rows so far, and to this many a week.
_FEW, _A_WEEK = 4.0, 2.0
# A young monitor has yet to see what recurs, so it asks for this share more, and for less and less
# of that over this time. A slow stream counts as one at the interval above, since its rows are few.
_DOUBT, _YOUTH = 0.45, 2 * DAY
# A series is scored after this many values, or after four weeks if those have had one a day.
WARM_UP, _LEAST_VALUES, _WEEKS = 64, 28, 4
_STRETCH = 3.2  # It makes the score about 2 for an ordinary row and 5 where alerts start.
MOST_SEVERITY = 100.0
# A stream that has not moved so often has no yardsticks, and gets this share of the severity.
_TRIED_MOVES, _UNTRIED = 2.0, 0.1
_BINS, _HIGHEST_SCORE = 640, 10.0
_FADE_EVERY = 128


class Scores(Record):
    n: int
    reached: Annotated[Singles, _BINS]  # faded count of scores in each bin or above


@inlined_kernel
def is_warming_up(cadence: Cadence, n: int) -> bool:
    return n < clip(_WEEKS * WEEK / sampling.interval(cadence), _LEAST_VALUES, WARM_UP)


@inlined
def is_alarming(alpha: float, cadence: Cadence, n: int, ratio: float, chance: float) -> bool:
    """Whether the value after `n` others is large and rare. Rows within a minute share a budget."""
    interval = sampling.interval(cadence)
    doubt = 1 + _DOUBT * max(1 - n * min(interval, _SLOW) / _YOUTH, 0.0)
    least = (
        _LARGE
        * doubt
        * (DEFAULT_ALPHA / alpha * MINUTE / clip(interval, MINUTE, _SLOW)) ** _PER_ALPHA
    )
    wider = min(_FEW / n, _A_WEEK * interval / WEEK) * min(alpha / DEFAULT_ALPHA, 1.0)
    greatest = max(alpha, wider if interval > _SLOW else 0.0) / sampling.rows_per_minute(cadence)
    return ratio > least and chance <= greatest


@inlined
def score(oddness: float) -> float:
    return _STRETCH * math.log1p(oddness)


@register_jitable
def bounded(ratio: float) -> float:
    """A ratio as a severity."""
    return min(max(ratio, 1.0), MOST_SEVERITY)


@register_jitable
def severity(ratio: float, distance: float, level: float, moves: float) -> float:
    """A move's ratio, but no more than its percentage of the level.

    On a stream with little noise the slightest move is many yardsticks, and would rank above an
    outage. `moves` is how often the stream has lately moved.
    """
    share = abs(distance) / level if level > 0 else 1.0
    return bounded(min(ratio, MOST_SEVERITY * share * (1.0 if moves >= _TRIED_MOVES else _UNTRIED)))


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
