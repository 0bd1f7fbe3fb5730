"""One verdict on several features.

An incident is either one feature far out, or a few together, or many that are each a little off,
which the joint view sees. A stream on which some feature or other is often far out is *restless*,
and there the fewer features show something, the further out they must be. Calm features, however
many, neither add to that nor dilute a wild one.
"""

import math

import numpy as np

from streamapt.detect import sizes
from streamapt.detect.expect import sampling
from streamapt.detect.numeric import clip, select
from streamapt.detect.score import joint, views
from streamapt.detect.workspace import Record, Workspace
from streamapt.jit import inlined, routine
from streamapt.model.likelihood import Floats

_FEW = 4
# One feature's ratio is divided by the routine extreme of the largest ratio, to this power. A few
# together share this much of that divisor.
_RESTLESSNESS, _SHARED = 2.0, 0.8
# Over the root of their number, the excess that independent normal features seldom reach.
_LEAST_EXCESS = 2.2
_FIRST_FIT, _MOST_BETWEEN_FITS = 16, 128
_FAR, _LONGEST_STREAK = 1.5, 4
_WARM_UP = 48  # distances before they are judged

TOGETHER = np.dtype(
    [
        ("leads", sizes.SIZES),  # the largest ratio of each row
        ("distances", sizes.SIZES),  # the joint view's, squared
        ("n", "<i8"),  # rows with two or more features
        ("fitted_at", "<i8"),
        ("streak", "<i8"),  # of rows with a feature far out
    ]
)


@inlined
def _restlessness(together: Record) -> float:
    return max(together.leads.extreme, 1.0) ** _RESTLESSNESS


@routine
def of_features(together: Record, ratios: Floats, n_scored: int) -> float:
    """How large some of the `n_scored` features are together. Their ratios are reordered."""
    if n_scored == 1:
        return ratios[0]
    restlessness, few = _restlessness(together), min(_FEW, n_scored)
    product = largest = 0.0
    if len(ratios) >= few:
        select(ratios, len(ratios) - few)
        product = 1.0
        for ratio in ratios[len(ratios) - few :]:
            product *= ratio
    for ratio in ratios:
        largest = max(largest, ratio)
    return max(largest / restlessness, product ** (1 / few) / restlessness ** (_SHARED / few))


@inlined
def chance_of_lead(together: Record, ratio: float) -> float:
    seen = together.leads
    return views.chance(seen, ratio / seen.extreme) if 0 < seen.extreme < ratio else 1.0


@inlined
def of_joint(together: Record, far: float, n_scored: int) -> tuple[float, float]:
    """How large and how rare a row's distance is.

    An ordinary row lies at about 1, the more exactly the more features it has, so only the excess
    over that is large.
    """
    seen = together.distances
    if together.n < _WARM_UP or math.isnan(far):
        return 0.0, 1.0
    usual = max(math.sqrt(seen.extreme) - 1, _LEAST_EXCESS / math.sqrt(n_scored))
    chance = views.chance(seen, views.ratio_of(far**2, (1 + usual) ** 2))
    return views.ratio_of(far - 1, usual) / _restlessness(together), min(chance, 1.0)


@routine
def learn(
    space: Workspace,
    together: Record,
    cadence: Record,
    matrix: Floats,
    work: Floats,
    lead: float,
    far: float,
) -> None:
    """Learn a row's largest ratio, and its misses in `work`, whose distance was `far`."""
    joint.learn(matrix, work, far, together.n)
    # Restless is how often some feature is far out, not for how long.
    together.streak = together.streak + 1 if lead > max(together.leads.extreme, _FAR) else 0
    if together.streak <= _LONGEST_STREAK:
        sizes.add(together.leads, lead)
    if not math.isnan(far):
        sizes.add(together.distances, far**2)
    together.n += 1
    fresh = together.n - together.fitted_at
    if fresh >= clip(together.n // 8, _FIRST_FIT, _MOST_BETWEEN_FITS):
        together.fitted_at = together.n
        joint.refit(matrix, work, together.n)
        kept = sampling.kept_of_sizes(cadence, fresh)
        views.read_tail(space, together.leads, kept)
        views.read_tail(space, together.distances, kept)
