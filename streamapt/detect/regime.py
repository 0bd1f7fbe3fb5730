"""Adapting to a change, in two stages, because most incidents end by themselves.

Once a change has settled, the change detector and the seasons take up its level, so that it is
not reported twice. Only once it has lasted does point scoring treat that level as usual.
"""

from streamapt.detect import change, density, ranks, season
from streamapt.detect.numeric import select, unroll
from streamapt.detect.state import TRAIL
from streamapt.detect.workspace import Record, Workspace
from streamapt.model.compiler import inlined, routine

# In values after the alert.
SETTLING = 32
_LASTING = 128
_LATEST = 20  # values that show the present level
_USUAL_SPREADS = 2.5  # half the width of a usual range
# Misses of more spreads than this would dull the context views, so such a level is not waited for.
_FAR = 30.0


@inlined
def _since_alert(feature: Record, fit: Record) -> int:
    return fit.n - feature.changed_at - feature.age if feature.changed_at else TRAIL


@inlined
def is_settling(feature: Record, fit: Record) -> bool:
    return _since_alert(feature, fit) < SETTLING


@inlined
def has_lasted(feature: Record, fit: Record) -> bool:
    return _since_alert(feature, fit) >= _LASTING


@inlined
def adapt(space: Workspace, feature: Record, values: density.Density, refitted: bool) -> None:
    elapsed = _since_alert(feature, values.fit)
    if elapsed == SETTLING:
        _settle(space, feature)
        if abs(density.distance(values.fit, _latest_level(space, feature, values.fit))) > _FAR:
            _make_usual(space, feature, values, True)
    if elapsed == _LASTING or (refitted and _LASTING < elapsed < TRAIL):
        _make_usual(space, feature, values, elapsed == _LASTING)


@routine
def _settle(space: Workspace, feature: Record) -> None:
    past, seasons = feature.evidence.ranks, feature.context.seasons
    if feature.age < SETTLING:  # It came suddenly, and what followed may have been passing.
        change.restart(feature.evidence, _LATEST)
    misses = space.values[0, : min(past.n - past.start, ranks.REFERENCE)]
    if seasons.chosen != season.NONE and len(misses) > 0:
        unroll(past.values[:], past.n, misses)
        shift = select(misses, len(misses) // 2)
        season.move_profile(seasons, shift)
        ranks.move_level(past, -shift)


@routine
def _latest_level(space: Workspace, feature: Record, fit: Record) -> float:
    latest = space.values[0, :_LATEST]
    unroll(feature.values[:], fit.n, latest)
    return select(latest, _LATEST // 2)


@routine
def _make_usual(space: Workspace, feature: Record, values: density.Density, first: bool) -> None:
    """Stretch the partition and the usual range over a level that is still rare in the window."""
    fit = values.fit
    level, reach = _latest_level(space, feature, fit), _USUAL_SPREADS * fit.spread
    if first and feature.context.seasons.chosen == season.NONE:
        season.set_level(feature.context.seasons, level, _LATEST)
    if not (fit.categorical or fit.low <= level <= fit.high):
        density.refit(space, values, abs(level - fit.median) / _USUAL_SPREADS)
        fit.low, fit.high = min(fit.low, level - reach), max(fit.high, level + reach)
