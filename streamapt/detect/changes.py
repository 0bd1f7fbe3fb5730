"""Looking for `change` and `shape` alerts in a monitor's features.

One event is one change, in however many features it is found, and however late in some.
"""

from streamapt.detect import combination, evidence
from streamapt.detect.change import shape, watch
from streamapt.detect.change.blocks import AFTER
from streamapt.detect.change.event import SETTLING
from streamapt.detect.episodes import CALM
from streamapt.detect.expect import forecast
from streamapt.detect.state import CHANGE, SHAPE_ALERT, Feature, Reading, State, Stream, density_of
from streamapt.detect.workspace import Workspace
from streamapt.jit import inlined, routine


@inlined
def look(space: Workspace, state: State, f: int, has_forecast: bool) -> None:
    """Show a feature's watch the value that has just been learned."""
    feature, reading = state.features[f], state.readings[f]
    departure, fit = feature.departure, feature.fit
    sample = watch.Sample(0.0, 1.0, not fit.categorical, False, 0.0, 0.0)
    if has_forecast:
        season = forecast.season(feature.forecast, reading.prediction)
        rhythmic, volatility = forecast.is_rhythmic(feature.forecast), reading.prediction.volatility
        least, among = evidence.least_change(reading), combination.least_change(state, f)
        sample = watch.Sample(season, volatility, True, rhythmic, least, among)
    if departure.phase != CALM or departure.outcome:  # However it goes on or ends, it is one event.
        watch.prolong(feature.watch, fit.n - departure.rows, fit.n)
        shape.overlook(feature.shape, fit, departure.rows)
    run_length = state.verdict[0].limits.run_length * len(state.features)  # They share one budget.
    if watch.update(
        space, feature.watch, feature.cadence, state.rings[f], fit.n, sample, run_length
    ):
        reading.raised |= CHANGE


@inlined
def look_at_shape(space: Workspace, state: State, f: int) -> None:
    feature, crowding = state.features[f], combination.crowding(len(state.features))
    since, values = feature.watch.event.start, density_of(state, f)
    if not feature.fit.categorical and shape.look(
        space, values, feature.cadence, feature.shape, since, crowding
    ):
        state.readings[f].raised |= SHAPE_ALERT


@inlined
def skip(feature: Feature, reading: Reading) -> None:
    """A holiday's value is no change, and no later one is compared with it."""
    fit = feature.fit
    season = 0.0 if fit.categorical else forecast.season(feature.forecast, reading.prediction)
    watch.skip(feature.watch, fit.n, reading.x - season)
    shape.overlook(feature.shape, fit, fit.n)


@inlined
def dismiss(feature: Feature) -> None:
    """What the user has accepted is not found again as a change."""
    watch.close_event(feature.watch, feature.fit.n)
    feature.watch.event.reports = 0
    shape.overlook(feature.shape, feature.fit, feature.fit.n)


@routine
def are_news(state: State) -> bool:
    """Whether the changes just found are news: not if they started as another feature's ended."""
    stream, is_news, changed = state.stream[0], False, 0
    for f in range(len(state.features)):
        feature = state.features[f]
        if state.readings[f].raised & CHANGE:
            age = feature.fit.n - feature.watch.event.start
            earliest = stream.n_seen - age - age // AFTER  # Blocks date it to within a cell.
            is_its_own = f == stream.changed  # Its watch has decided.
            is_news, changed = is_news or is_its_own or earliest >= stream.change_end, f
    stream.change_end = stream.n_seen + SETTLING
    stream.changed = changed if is_news else stream.changed
    return is_news


@inlined
def prolong(stream: Stream) -> None:
    """A change that was found in an open episode goes on for as long as that does."""
    if stream.episode.is_open and stream.change_end > stream.episode.since + SETTLING:
        stream.change_end = stream.n_seen + SETTLING
