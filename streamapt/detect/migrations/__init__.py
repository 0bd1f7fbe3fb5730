"""Opening what earlier releases stored, with no new warm-up and no repeated alert."""

from streamapt.detect.migrations import format1, format2, format3
from streamapt.detect.options import Options
from streamapt.detect.state import State


def migrate(version: int, content: memoryview, state: State, options: Options) -> None:
    """Fill an empty state, which has a snapshot's features, from that snapshot's arrays."""
    if version == 1:
        format1.migrate(content, state, options.window)
    elif version == 2:
        format2.migrate(content, state, options.window, options.timezone)
    else:
        format3.migrate(content, state, options.window)
    stream = state.stream[0]  # An open episode is taken to have been away at the last observation.
    stream.episode.last, stream.episode.last_time = stream.n_seen - 1, stream.time
