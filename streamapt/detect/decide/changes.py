"""Which changes are news to the stream as a whole.

One event is one change, in however many features it is found, and however late in some.
"""

from streamapt.detect.change.blocks import AFTER
from streamapt.detect.change.event import SETTLING
from streamapt.detect.state import CHANGE, State, Stream
from streamapt.jit import inlined, routine


@routine
def judge(state: State) -> bool:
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
