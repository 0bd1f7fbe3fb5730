"""Everything a monitor has learned, as a few arrays with named fields."""

from typing import NamedTuple

import numba
import numpy as np

from streamapt.detect.change.shape import LATEST, SHAPE
from streamapt.detect.change.watch import RANKS, WATCH
from streamapt.detect.expect.baseline import BASELINE, SPAN
from streamapt.detect.expect.counters import COUNTER
from streamapt.detect.expect.forecast import FORECAST, PREDICTION
from streamapt.detect.expect.profile import BINS
from streamapt.detect.expect.sampling import CADENCE
from streamapt.detect.follow.departure import DEPARTURE, FIRING, STANDING
from streamapt.detect.follow.recurrence import RECURRENCE
from streamapt.detect.results import N_VIEWS, VIEWS
from streamapt.detect.score.budget import SCORES
from streamapt.detect.score.density import DELAY, FIT, Density, most_held, ring_length
from streamapt.detect.score.ladder import LADDER, LASTING
from streamapt.detect.score.reach import REACH
from streamapt.detect.score.together import TOGETHER
from streamapt.detect.score.views import SUDDEN
from streamapt.detect.score.views import VIEWS as FEATURE_VIEWS
from streamapt.detect.workspace import LEAVES, STICKINESS, TREE, Record
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

POINT, SHAPE_ALERT, CHANGE, ENDED = 1, 2, 4, 8  # bits of `raised`
ORDINARY, HOLIDAY, MAINTENANCE = range(3)  # what the calendar says of an observation
TRAIL = LATEST + DELAY  # how many of the latest values keep their index and time
_MOST_POINTS = 2**62

WISHES = np.dtype(
    [
        ("side", "<i8"),  # 1 for up, -1 for down, 0 for both
        ("least", "<f8"),  # the smallest departure that matters, in the feature's units
        ("least_share", "<f8"),  # and as a share of its usual value
    ]
)

FEATURE = np.dtype(
    [
        ("wishes", WISHES),
        ("counter", COUNTER),
        ("cadence", CADENCE),
        ("now", "<f8"),  # the time of the last value, or a count of intervals without one
        ("forecast", FORECAST),
        ("baseline", BASELINE),
        ("gain", "<f8"),  # of the noise, when the baseline last moved
        ("next_cycle_search", "<i8"),
        ("had_rhythm", "<i8"),
        ("fit", FIT),
        ("reach", REACH),
        ("views", FEATURE_VIEWS),
        ("ladder", LADDER),
        ("departure", DEPARTURE),
        ("recurrence", RECURRENCE),
        ("watch", WATCH),
        ("shape", SHAPE),
        ("in_episode", "<i8"),
        ("indices", "<i8", TRAIL),  # of the observations that held the latest values
        ("times", "<f8", TRAIL),
    ]
)

EPISODE = np.dtype(
    [
        ("is_open", "<i8"),
        ("since", "<i8"),
        ("since_time", "<f8"),
        ("outcome", "<i8"),
        ("grew_at", "<i8"),  # the last observation at which a feature began to fire
        ("peak", "<f8"),  # the highest severity
        ("lead", "<i8"),  # the feature that had it, and its side
        ("side", "<i8"),
    ]
)

STREAM = np.dtype(
    [
        ("alpha", "<f8"),
        ("run_length", "<f8"),
        ("accept_after", "<f8"),
        ("min_duration", "<f8"),
        ("min_severity", "<f8"),
        ("phase", "<f8"),  # added to local times, if the zone has changed since the start
        ("time", "<f8"),  # the last observation's
        ("n_seen", "<i8"),
        ("n_skipped", "<i8"),
        ("n_refits", "<i8"),
        ("together", TOGETHER),
        ("scores", SCORES),
        ("episode", EPISODE),
        ("change_end", "<i8"),  # a change that starts before this index continues the last one
        ("changed", "<i8"),  # the feature that had that one
    ]
)

READING = np.dtype(
    [
        ("x", "<f8"),  # the value, or a counter's rate; NaN if there is none
        ("given", "<f8"),  # the value as it came
        ("now", "<f8"),  # its time, made up if it has none
        ("clock", "<f8"),  # and that in local time
        ("prediction", PREDICTION),
        ("span", SPAN),
        ("sudden", SUDDEN),
        ("lasting", LASTING),
        ("standing", STANDING),
        ("ratio", "<f8"),  # how large it is: suddenly or lastingly, whichever is more
        ("chance", "<f8"),  # and how rare
        ("distance", "<f8"),  # from what was expected
        ("impact", "<f8"),  # among several features: how many of its reaches count
        ("severity", "<f8"),
        ("is_stale", "<i8"),  # whether the forecast must start again from this value
        ("is_candidate", "<i8"),  # whether it could start an alert
        ("scored", "<i8"),  # whether it was scored
        ("side", "<i8"),  # too high (1), too low (-1), or only erratic (0)
        ("wanted", "<i8"),  # whether an alert for it would meet the wishes
        ("raised", "<i8"),  # the alerts in which it has a part
        ("outcome", "<i8"),  # if it ends a departure, how
    ]
)

VERDICT = np.dtype(
    [
        ("score", "<f8"),
        ("p_value", "<f8"),
        ("raised", "<i8"),
        ("occasion", "<i8"),
        ("n_scored", "<i8"),
        ("leader", "<i8"),  # the feature with the largest ratio
        ("headcount", "<f8"),  # of the features, where flags and constants count for little
        ("peeked", "<i8"),  # whether the observation was scored but not learned
        ("peeked_time", "<f8"),
    ]
)

# The columns of `State.detail` that follow the views of one feature.
BASELINE_VIEW, LOW, HIGH = N_VIEWS, len(VIEWS), len(VIEWS) + 1


class State(NamedTuple):
    """Attributes:
    stream: One STREAM record.
    features: A FEATURE record for each feature.
    rings: Each feature's latest values.
    trees: Each feature's density.
    verdict: One VERDICT record, on the observation last scored.
    readings: A READING record for each feature: what was made of its value.
    detail: [feature]: each view's part in the score, then the expected LOW and HIGH.
    """

    stream: Record
    features: Record
    rings: Floats
    trees: Record
    verdict: Record
    readings: Record
    detail: Floats


def stored(state: State) -> list[np.ndarray]:
    """The arrays from which the rest can be recomputed."""
    return [state.stream, state.features, state.rings, _leaves(state)]


def _leaves(state: State) -> Ints:
    return state.trees["count"][:, LEAVES:]


def empty_state(n_features: int, window: int) -> State:
    state = State(
        stream=np.zeros(1, STREAM),
        features=np.zeros(n_features, FEATURE),
        rings=np.zeros((n_features, ring_length(window))),
        trees=np.zeros(n_features, TREE),
        verdict=np.zeros(1, VERDICT),
        readings=np.zeros(n_features, READING),
        detail=np.zeros((n_features, HIGH + 1)),
    )
    state.stream["time"], state.features["fit"]["window"] = np.nan, window
    return state


def widened(state: State, categorical: list[bool], window: int) -> State:
    """A copy of the state with one more feature for each flag."""
    first = len(state.features)
    wider = empty_state(first + len(categorical), window)
    for name in "stream", "features", "rings", "trees":
        old, new = (getattr(each, name).view(np.uint64) for each in (state, wider))
        new[: len(old)] = old  # As records, NumPy would copy them field by field.
    wider.features["fit"]["categorical"][first:] = categorical
    return wider


def forget(state: State, f: int) -> None:
    """Have a numeric feature start afresh. An episode that it alone held open is dropped."""
    blank = empty_state(1, int(state.features["fit"]["window"][f]))
    for name in "features", "rings", "trees", "readings":
        getattr(state, name)[f] = getattr(blank, name)[0]
    state.stream["episode"]["is_open"] = (state.features["departure"]["phase"] == FIRING).any()


def check(state: State, window: int) -> None:
    """Refuse a state whose counters would send a kernel, which checks no bounds, astray."""
    stream, features = state.stream, state.features
    fit, watch, profiles = features["fit"], features["watch"], features["forecast"]["profiles"]
    n, started = fit["n"], features["forecast"]["n"] > 0
    limits = [
        (stream["n_seen"], _MOST_POINTS),
        (stream["together"]["n"], stream["n_seen"]),
        (stream["episode"]["lead"], max(len(features) - 1, 0)),
        (n, stream["n_seen"]),
        (features["departure"]["phase"], FIRING),
        (features["recurrence"]["n"], n),
        (fit["window"] - window, 0),
        (_leaves(state), most_held(window)),
        (fit["prior"], len(STICKINESS) - 1),
        (profiles["n_bins"] - started[:, np.newaxis], BINS - 1),
        (profiles["open_bin"], BINS - 1),
        (watch["event"]["trait"], RANKS),
        (watch["event"]["start"], n),
        (watch["event"]["found_at"], n),
        (watch["blocks"]["n"], n),
        (watch["blocks"]["n_days"], n),
        (watch["blocks"]["scales"]["n"], n[:, np.newaxis]),
        (watch["evidence"]["start"], n),
        (watch["evidence"]["fresh"], n),
    ]
    if not all(((values >= 0) & (values <= most)).all() for values, most in limits):
        raise ValueError("a counter is out of range")
    if not all(np.isfinite(x).all() for x in (fit["low"], fit["high"], state.rings)):
        raise ValueError("a value is out of range")


@numba.njit(inline="always")  # Only so can it return records inside a tuple.
def density_of(state: State, f: int) -> Density:
    return Density(state.features[f].fit, state.rings[f], state.trees[f])
