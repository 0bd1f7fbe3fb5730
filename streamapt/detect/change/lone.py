"""Changes in one stream by itself, with no times and no seasons: river's drift detector."""

from typing import Annotated

from streamapt.detect.change import ranks, watch
from streamapt.detect.expect import sampling
from streamapt.detect.numeric import clip
from streamapt.detect.record import Record, Records
from streamapt.detect.workspace import Shared
from streamapt.jit import kernel
from streamapt.model.likelihood import Floats

_LEAST_BETWEEN_MEASURES, _MOST_BETWEEN_MEASURES = 8, 256


class Lone(Record):
    n: int
    ring: Annotated[Floats, ranks.REFERENCE]
    cadence: sampling.Cadence
    watch: watch.Watch


@kernel
def update(
    shared: Shared, streams: Records[Lone], x: float, run_length: float
) -> tuple[bool, float]:
    """Receive a value. Say whether there is a change to report, and how near one is."""
    space, stream = shared[0], streams[0]
    ring, cadence = stream.ring[:], stream.cadence
    ring[stream.n % len(ring)] = x
    stream.n += 1
    wait = clip(cadence.measured_at // 8, _LEAST_BETWEEN_MEASURES, _MOST_BETWEEN_MEASURES)
    if stream.n >= cadence.measured_at + wait:
        sampling.measure_steps(space, cadence, ring, stream.n)
    sample = watch.Sample(0.0, 1.0, True, False, 0.0, 0.0)
    found = watch.update(space, stream.watch, cadence, ring, stream.n, sample, run_length)
    return found, stream.watch.nearness
