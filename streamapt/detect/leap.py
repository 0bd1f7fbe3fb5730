"""Evidence of a leap to a new level, which ranks of residuals can miss.

Where each value follows the last closely, a leap leaves one large residual and nothing more. So
this looks at the values themselves. Among exchangeable values, the chance that the last k of
m + k are the largest is 1 in C(m + k, k), and the inverse of a chance is a Bayes factor. Asking
for one large step and a gap keeps smooth drift out.
"""

import numpy as np

from streamapt.detect.numeric import root_mean_square
from streamapt.detect.ranks import REFERENCE
from streamapt.detect.workspace import Record
from streamapt.model.compiler import inlined, routine

BEFORE = 16  # values that a leap must clear
_LONGEST = 64  # values that can count toward it
# It starts with a step of this many usual ones, and more for each recent change.
_STEPS = 4.0
_STEPS_PER_CHANGE = 1.2
# It lands this share of the earlier values' range beyond them, and keeps this share of that.
_GAP = 0.3
_STAYS = 0.2
# The usual step is a root mean square over this many, in which none counts as more than a few.
_MEMORY = 64.0
_MOST_STEPS = 5.0

LEAP = np.dtype(
    [
        ("usual_step", "<f8"),
        ("age", "<i8"),  # values since the leap; 0 if there is none
        ("side", "<f8"),
        ("edge", "<f8"),  # that they have stayed beyond
        ("factor", "<f8"),
    ]
)


@inlined
def _latest(ranks: Record, back: int) -> float:
    return ranks.values[max(ranks.n - 1 - back, 0) % REFERENCE]


@routine
def update(leap: Record, ranks: Record, recent_changes: float) -> float:
    """The Bayes factor for a leap, now that `ranks` has received one more value."""
    x, usual = _latest(ranks, 0), leap.usual_step
    step = abs(x - _latest(ranks, 1))
    counted = min(step, _MOST_STEPS * usual) if usual > 0 else step
    leap.usual_step = root_mean_square(usual, counted, 1 / min(ranks.n, _MEMORY))
    if not (0 < leap.age < _LONGEST and leap.side * (x - leap.edge) > 0):
        leap.age = 0
        large = step > (_STEPS + _STEPS_PER_CHANGE * recent_changes) * usual
        if not (large and ranks.n - ranks.start > BEFORE and _starts(leap, ranks, x)):
            return 0.0
    leap.age += 1
    leap.factor *= (BEFORE + leap.age) / leap.age
    return leap.factor


@inlined
def _starts(leap: Record, ranks: Record, x: float) -> bool:
    low, high = np.inf, -np.inf
    for back in range(1, BEFORE + 1):
        low, high = min(low, _latest(ranks, back)), max(high, _latest(ranks, back))
    gap = _GAP * (high - low)
    leap.side, nearest = (1.0, high) if x > high else (-1.0, low)
    leap.edge = nearest + _STAYS * (x - nearest)
    leap.factor = 0.5  # It could have gone either way.
    return x < low - gap or x > high + gap
