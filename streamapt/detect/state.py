"""Everything a monitor has learned, as a few arrays with named fields."""

from typing import NamedTuple

import numba
import numpy as np
from numba.extending import register_jitable

from streamapt.detect import joint
from streamapt.detect.calibration import CALIBRATION
from streamapt.detect.change import EVIDENCE, LOOKBACK
from streamapt.detect.density import DELAY, FIT, Density, ring_length
from streamapt.detect.results import VIEWS
from streamapt.detect.season import BINS, CYCLE
from streamapt.detect.shape import LATEST, SHAPE
from streamapt.detect.views import CONTEXT, N_VIEWS
from streamapt.detect.workspace import STICKINESS, TREE, Record
from streamapt.model.likelihood import Floats

POINT, SHAPE_ALERT, CHANGE = 1, 2, 4  # bits of `raised`
TRAIL = max(LOOKBACK, LATEST + DELAY)  # how far back an alert's start can lie
_MOST_POINTS = 2**62

FEATURE = np.dtype(
    [
        ("context", CONTEXT),
        ("evidence", EVIDENCE),
        ("shape", SHAPE),
        ("context_weight", "<f8"),  # of each context view, where the value's is 1
        ("rhythms_used", "u1", 8),
        ("next_period_search", "<i8"),
        ("changed_at", "<i8"),  # its count of values before its last change; 0 if it had none
        ("raised", "<i8"),  # the alerts in which this feature had a part at the last observation
        ("age", "<i8"),  # its values from the start of that change to the alert
        ("earlier", "<i8"),  # and in the regime before that
        ("strength", "<f8"),  # its evidence for that change
        ("values", "<f8", TRAIL),  # the latest, as they arrived
        ("indices", "<i8", TRAIL),  # of the observations that held them
        ("times", "<f8", TRAIL),
    ]
)

STREAM = np.dtype(
    [
        ("alpha", "<f8"),
        ("run_length", "<f8"),
        ("direction", "<i8"),  # 1 for up, -1 for down, 0 for both
        ("n_seen", "<i8"),
        ("n_skipped", "<i8"),
        ("n_refits", "<i8"),
        ("calibration", CALIBRATION),
        ("joint_rows", "<i8"),
        ("next_joint_fit", "<i8"),
        ("episode_end", "<i8"),  # a point alert before this index continues the last one
        ("peak", "<f8"),  # the highest score of that episode
        ("change_end", "<i8"),  # and so does a change that starts before this one
        ("change_evidence", "<f8"),  # over its threshold
    ]
)

VERDICT = np.dtype(
    [
        ("score", "<f8"),
        ("p_value", "<f8"),
        ("top_score", "<f8"),  # of any one feature, or of the joint view
        ("far", "<f8"),  # the joint view's distance
        ("raised", "<i8"),
        ("side", "<i8"),
        ("peeked", "<i8"),  # whether the observation was scored but not learned
        ("peeked_time", "<f8"),
    ]
)

# The columns of `State.detail` that follow each view's share of the surprise.
LOW, HIGH = len(VIEWS), len(VIEWS) + 1


class State(NamedTuple):
    """Attributes:
    stream: One STREAM record.
    features: A FEATURE record for each feature.
    fits: A FIT record for each density: the joint view's, then each view of each feature.
    rings: Each density's latest values.
    joint: The joint view's matrix.
    trees: Each density's tree. They follow from `fits` and `rings`.
    verdict: One VERDICT record, on the observation last scored.
    seen: [feature, view]: what each view made of that observation; NaN if nothing.
    surprises: [feature, view]: and how surprising that was.
    detail: [feature]: each view's part in its score, then the expected LOW and HIGH.
    joint_row: The joint view's working space.
    peeked_row: Its values, if it was only peeked at.
    """

    stream: Record
    features: Record
    fits: Record
    rings: Floats
    joint: Floats
    trees: Record
    verdict: Record
    seen: Floats
    surprises: Floats
    detail: Floats
    joint_row: Floats
    peeked_row: Floats


LASTING = State._fields[:5]  # The rest can be recomputed.


def empty_state(n_features: int, window: int) -> State:
    n_densities = 1 + n_features * N_VIEWS
    n_joint = min(n_features, joint.MOST_FEATURES)
    features = np.zeros(n_features, FEATURE)
    features["context"]["seasons"]["origin"] = np.nan
    return State(
        stream=np.zeros(1, STREAM),
        features=features,
        fits=np.zeros(n_densities, FIT),
        rings=np.zeros((n_densities, ring_length(window))),
        joint=np.zeros((joint.rows_for(n_joint), n_joint)),
        trees=np.zeros(n_densities, TREE),
        verdict=np.zeros(1, VERDICT),
        seen=np.zeros((n_features, N_VIEWS)),
        surprises=np.zeros((n_features, N_VIEWS)),
        joint_row=np.zeros((2, n_joint)),
        peeked_row=np.zeros(n_features),
        detail=np.zeros((n_features, HIGH + 1)),
    )


def widened(state: State, categorical: list[bool], window: int) -> State:
    """A copy of the state with one more feature for each flag."""
    first = len(state.features)
    wider = empty_state(first + len(categorical), window)
    joint.widen(state.joint, wider.joint)
    for name in "stream", "features", "fits", "rings", "trees":
        old = getattr(state, name)
        getattr(wider, name)[: len(old)] = old
    wider.features["evidence"]["ranks"]["unordered"][first:] = categorical
    wider.fits["categorical"][1 + first * N_VIEWS :: N_VIEWS] = categorical
    return wider


def check(state: State) -> None:
    """Refuse a state whose counters would send a kernel, which checks no bounds, astray."""
    features, fits = state.features, state.fits
    seasons, ranks = features["context"]["seasons"], features["evidence"]["ranks"]
    n_values = fits["n"][1::N_VIEWS]
    limits = [
        (state.stream["n_seen"], _MOST_POINTS),
        (state.stream["joint_rows"], state.stream["n_seen"]),
        (fits["n"], state.stream["n_seen"]),
        (fits["prior"], len(STICKINESS) - 1),
        (ranks["n"] - n_values, 0),
        (ranks["start"], n_values),
        (features["evidence"]["fresh"], n_values),
        (seasons["n"], n_values),
        (seasons["chosen"], CYCLE),
        (seasons["open_bin"], BINS - 1),
        (seasons["period"], _MOST_POINTS),
    ]
    if not all(((values >= 0) & (values <= most)).all() for values, most in limits):
        raise ValueError("a counter is out of range")
    if not all(np.isfinite(x).all() for x in (fits["low"], fits["high"], state.rings)):
        raise ValueError("a value is out of range")


JOINT_DENSITY = 0


@register_jitable
def density_index(feature: int, view: int) -> int:
    return 1 + feature * N_VIEWS + view


@numba.njit(inline="always")  # Only so can it return records inside a tuple.
def density_at(state: State, index: int) -> Density:
    return Density(state.fits[index], state.rings[index], state.trees[index])
