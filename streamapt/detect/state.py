"""Everything a monitor has learned, as a few arrays with named fields."""

from typing import Annotated, Any, NamedTuple

import numba
import numpy as np

from streamapt.detect.change.shape import LATEST, Shape
from streamapt.detect.change.watch import RANKS, Watch
from streamapt.detect.episodes import FIRING, Departure, LatestEpisode, Limits
from streamapt.detect.expect.baseline import Baseline, Span
from streamapt.detect.expect.counters import Counter
from streamapt.detect.expect.forecast import Forecast, Prediction
from streamapt.detect.expect.profile import BINS
from streamapt.detect.expect.sampling import Cadence
from streamapt.detect.gauges.budget import Scores
from streamapt.detect.gauges.density import DELAY, Density, Fit, most_held, ring_length
from streamapt.detect.gauges.ladder import Ladder, Lasting
from streamapt.detect.gauges.reach import Reach
from streamapt.detect.gauges.sizes import Sizes
from streamapt.detect.gauges.views import Sudden, Views
from streamapt.detect.record import Record, Records, empty
from streamapt.detect.results import N_VIEWS, VIEWS
from streamapt.detect.workspace import LEAVES, STICKINESS, Tree
from streamapt.model.forward import Ints
from streamapt.model.likelihood import Floats

SHAPE_ALERT, CHANGE = 4, 8  # bits of `raised`, after those of `episodes`
TRAIL = LATEST + DELAY  # how many of the latest values keep their index and time
_MOST_POINTS = 2**62


class Filters(Record):
    side: int  # 1 for up, -1 for down, 0 for both
    least: float  # the smallest departure that matters, in the feature's units
    least_share: float  # and as a share of its usual value


class Anchor(Record):
    """Where a departure began, and where its values have been."""

    slot: int
    earlier: Annotated[Ints, 2]  # the slots of the two departures before
    is_sudden: bool  # whether the forecast had not followed it
    value: float  # the last that was away
    level: float  # a running mean of those,
    expected: float  # and of what was expected in their place
    gap_low: float  # the middle of the gap in which it began, if it did
    gap_high: float
    settled_at: int  # the count of values at which its end has worn off


class Former(Record):
    """The map from the former normal to the present one. Its gain is 0 if there is none."""

    gain: float
    shift: float
    noise: float  # the gain of the noise
    since: int  # the half hour in which the former one was left
    forgotten_at: int


class Feature(Record):
    counter: Counter
    cadence: Cadence
    now: float  # the time of the last value, or a count of intervals without one
    forecast: Forecast
    baseline: Baseline
    former: Former
    next_cycle_search: int
    had_rhythm: bool
    fit: Fit
    reach: Reach
    views: Views
    ladder: Ladder
    departure: Departure
    anchor: Anchor
    watch: Watch
    shape: Shape
    indices: Annotated[Ints, TRAIL]  # of the observations that held the latest values
    times: Annotated[Floats, TRAIL]


class Stream(Record):
    phase: float  # added to local times, if the zone has changed since the start
    time: float  # the last observation's
    n_seen: int
    n_skipped: int
    n_refits: int
    leads: Sizes  # the largest ratio of each row that had several features
    n_leads: int
    leads_read_at: int
    lately: float  # a running mean of the ratio, in rows that had one
    scores: Scores
    episode: LatestEpisode
    change_end: int  # a change that starts before this index continues the last one
    changed: int  # the feature that had that one


class Expectation(Record):
    low: float  # the expected range
    high: float
    centre: float  # the likeliest value
    doubt: float  # the tolerances of the baseline that it covers, as the forecast may be off
    far_low: float  # in a departure, the range before it is cut halfway to the fault
    far_high: float
    noise: float  # the forecast's tolerance
    rise: float  # and the baseline's, on each side
    fall: float
    unit: float  # of the ladder. A noisy hour also strays further.


class Reading(Record):
    """What was made of a feature's latest value."""

    filters: Filters
    x: float  # the value, or a counter's rate; NaN if there is none
    given: float  # the value as it came
    now: float  # its time, made up if it has none
    clock: float  # and that in local time
    slot: int
    prediction: Prediction
    span: Span
    expected: Expectation
    surprise: float  # minus its log density
    sudden: Sudden
    lasting: Lasting
    gap_low: float  # the nearest known values, if it lies where the density has none
    gap_high: float
    in_gap: bool  # whether that is what makes it large
    ratio: float  # how large it is
    chance: float  # and how rare
    distance: float  # from what was expected
    side: int  # too high (1), too low (-1), or neither
    where: int  # as in `episodes.Finding`
    way_back: float  # to the former normal
    impact: float  # among several features: how many of its reaches count
    severity: float
    is_scored: bool
    is_wanted: bool  # whether an alert for it would pass the filters
    is_candidate: bool  # whether it could start a departure
    is_alarming: bool  # and whether it does
    raised: int  # the `change` and `shape` alerts in which it has a part


class Verdict(Record):
    score: float
    p_value: float
    raised: int
    occasion: int
    n_scored: int
    leader: int  # the feature with the largest ratio
    headcount: float  # of the features, where flags and constants count for little
    lately: float  # as in `Stream`
    peeked: bool  # whether the observation was scored but not learned
    peeked_time: float
    limits: Limits


# The columns of `State.detail` that follow the views of one feature.
BASELINE_VIEW, LOW, HIGH = N_VIEWS, len(VIEWS), len(VIEWS) + 1


class State(NamedTuple):
    """Attributes:
    stream: One record.
    features: One for each feature.
    rings: Each feature's latest values.
    trees: Each feature's density.
    verdict: One record, on the observation last scored.
    readings: For each feature: what was made of its value.
    detail: [feature]: each view's part in the score, then the expected LOW and HIGH.
    """

    stream: Records[Stream]
    features: Records[Feature]
    rings: Floats
    trees: Records[Tree]
    verdict: Records[Verdict]
    readings: Records[Reading]
    detail: Floats


def stored(state: State) -> list[Any]:
    """The arrays from which the rest can be recomputed."""
    return [state.stream, state.features, state.rings, _leaves(state)]


def _leaves(state: State) -> Ints:
    return state.trees["count"][:, LEAVES:]


def empty_state(n_features: int, window: int) -> State:
    state = State(
        stream=empty(Stream, 1),
        features=empty(Feature, n_features),
        rings=np.zeros((n_features, ring_length(window))),
        trees=empty(Tree, n_features),
        verdict=empty(Verdict, 1),
        readings=empty(Reading, n_features),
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
        (stream["n_leads"], stream["n_seen"]),
        (stream["episode"]["lead"], max(len(features) - 1, 0)),
        (n, stream["n_seen"]),
        (features["departure"]["phase"], FIRING),
        (features["departure"]["rows"], _MOST_POINTS),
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
