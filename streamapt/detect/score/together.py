"""One verdict on several features.

Among dozens of metrics one or another is always far out for its noise. So the features that are
beyond their routine extremes must be large together in two ways: against their noise, as one
feature must, and against their reach. The second asks nothing of one feature and more of each
further one, up to a crowd. Calm features, however many, add nothing to either and dilute nothing.
"""

from typing import TYPE_CHECKING

from streamapt.detect import sizes
from streamapt.detect.expect import sampling
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.numeric import clip
from streamapt.detect.record import Record
from streamapt.detect.score import reach, views
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine

if TYPE_CHECKING:
    from streamapt.detect.state import Feature, Reading

_CROWD = 16.0  # features
_STILL = 0.05  # the share of a feature that a flag, a constant or a category counts as
_VARIED = 1.5  # Any other feature's reach is more than this many of its typical steps.
# In a crowd, these count as one routine extreme: so many reaches in all, and so many of one
# feature's typical steps, which is more than a flag's flip or most jumps of a held value.
_REACHES, _STEPS = 1.4, 4.0
# A miss counts once more for each so many rows that it has overstayed, up to so many times.
# Against reach it gains only a root of that, which takes one reach to a page in about 70 rows.
_LASTING_ROWS, _MOST_LASTING, _LASTING_POWER = 2.0, 64.0, 0.25
_NEW_LABEL = 3.0  # A category's ratio over this stands for reaches: only a new one has enough.
_CHANGE_REACHES, _CHANGE_STEPS = 0.3, 1.5  # the least change of one feature in a crowd
# Any feature may be the rare one, and tails are less sure further out. So in a crowd, a feature's
# chance counts this many times at least. That of the row's lead shares the budget with it.
_CROWD_CHANCES, _LEAD_CHANCES = 64.0, 4.0
_FIRST_FIT, _MOST_BETWEEN_FITS = 16, 128


class Together(Record):
    leads: sizes.Sizes  # the largest ratio of each row
    n: int  # rows learned
    fitted_at: int


@inlined
def crowding(n: float) -> float:
    """From 0 for one feature to 1 for a crowd."""
    return clip((n - 1) / (_CROWD - 1), 0.0, 1.0)


@inlined
def headcount(feature: "Feature") -> float:
    is_varied = reach.of(feature) > _VARIED * feature.cadence.typical > 0
    return 1.0 if is_varied and not feature.fit.categorical else _STILL


@inlined
def _step_and_reach(feature: "Feature", x: float) -> tuple[float, float]:
    """A constant that first goes from 0 to 1, or from 1 to 0, is a flag."""
    if feature.cadence.typical == 0 and x + feature.fit.median == 1 and x * (1 - x) == 0:
        return 1.0, 1.0
    return reach.step(feature), reach.of(feature)


@routine
def weigh(feature: "Feature", reading: "Reading", n_features: int) -> None:
    """Give a reading its impact, and take from its ratio what a few steps would explain."""
    reaches = reading.ratio / _NEW_LABEL
    if not feature.fit.categorical:
        step, its_reach = _step_and_reach(feature, reading.x)
        lasting = min(1 + reach.overstay(feature.reach) / _LASTING_ROWS, _MOST_LASTING)
        by_steps = views.ratio_of(reading.distance * lasting, _STEPS * crowding(n_features) * step)
        reading.ratio = min(reading.ratio, by_steps)
        reaches = views.ratio_of(reading.distance * lasting**_LASTING_POWER, its_reach)
    reading.impact = reaches * clip(reading.ratio - 1, 0.0, 1.0)


@inlined
def joined(ratio: float, other: float) -> float:
    """Two ratios to the noise as one: the larger, and what the smaller has beyond 1."""
    return max(ratio, other) + max(min(ratio, other) - 1, 0.0)


@inlined
def size(ratio: float, impact: float, headcount: float) -> float:
    """How large features are together, given their joined ratio and the sum of their impacts."""
    return min(ratio, views.ratio_of(impact, _REACHES * crowding(headcount)))


@inlined
def chances(headcount: float) -> float:
    return max(1 + (_CROWD_CHANCES - 1) * crowding(headcount), headcount)


@inlined
def chance_of_lead(together: Together, ratio: float) -> float:
    seen = together.leads
    is_out = 0 < seen.extreme < ratio
    return _LEAD_CHANCES * views.chance(seen, ratio / seen.extreme) if is_out else 1.0


@routine
def learn(space: Workspace, together: Together, cadence: Cadence, lead: float) -> None:
    sizes.add(together.leads, lead)
    together.n += 1
    fresh = together.n - together.fitted_at
    if fresh >= clip(together.n // 8, _FIRST_FIT, _MOST_BETWEEN_FITS):
        together.fitted_at = together.n
        views.read_tail(space, together.leads, sampling.kept_of_sizes(cadence, fresh))


@inlined
def least_change(feature: "Feature", x: float, n_features: int, headcount: float) -> float:
    step, its_reach = _step_and_reach(feature, x)
    by_reach = _CHANGE_REACHES * crowding(headcount) * its_reach
    return max(by_reach, _CHANGE_STEPS * crowding(n_features) * step)
