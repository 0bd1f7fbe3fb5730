"""When it is the forecast that is off, and not the value. Such a miss starts no departure."""

from typing import TYPE_CHECKING

from streamapt.detect.expect import baseline, cycles, sampling
from streamapt.detect.score import ladder, views
from streamapt.jit import inlined, routine

if TYPE_CHECKING:
    from streamapt.detect.state import Feature, Reading

_GAP = 10.0  # intervals with no value, after which the last one says little
_NEAR = 2.0  # routine extremes from the baseline, or from the value before


@routine
def is_stale(feature: "Feature", reading: "Reading") -> bool:
    """It has slept through a gap, or has followed a slow departure that is now over."""
    lasting, fit = reading.lasting, feature.fit
    has_slept = reading.now - feature.now > _GAP * sampling.interval(feature.cadence)
    if not lasting.known:
        return has_slept and fit.low <= reading.x <= fit.high
    return ladder.is_return(feature.ladder, lasting) or (has_slept and ladder.is_ordinary(lasting))


@inlined
def is_unready(feature: "Feature", reading: "Reading", is_young: bool) -> bool:
    """Its profiles are new, or hold a level that was left, and the baseline finds nothing wrong."""
    sudden, lasting = reading.sudden, reading.lasting
    is_steady = sudden.sizes[views.STEP] <= _NEAR * sudden.extremes[views.STEP]
    has_moved = is_steady and baseline.has_moved(feature.baseline, reading.span.slot)
    return (is_young or has_moved) and bool(lasting.known) and ladder.ratio_alone(lasting) < _NEAR


@inlined
def is_off_phase(feature: "Feature", reading: "Reading") -> bool:
    """It has the edge of a cycle a little too early or too late."""
    prediction = reading.prediction
    reach = views.usual_miss(reading.sudden, prediction)
    return cycles.is_off_phase(feature.forecast, feature.cadence, prediction, reading.x, reach)
