"""Which changes are news to the stream as a whole."""

from streamapt.detect.change.event import SETTLING
from streamapt.detect.state import CHANGE, TRAIL, State
from streamapt.jit import routine


@routine
def judge(state: State) -> bool:
    """Whether the changes just found are news: not if they started as another feature's ended."""
    stream, is_news, changed = state.stream[0], False, 0
    for f in range(len(state.features)):
        feature = state.features[f]
        if state.readings[f].raised & CHANGE:
            event = feature.watch.event
            since = feature.indices[max(event.start, feature.fit.n - TRAIL) % TRAIL]
            its_own = f == stream.changed or event.reports > 1  # Its watch has decided.
            is_news, changed = is_news or its_own or since >= stream.change_end, f
    stream.change_end = stream.n_seen + SETTLING
    stream.changed = changed if is_news else stream.changed
    return is_news
