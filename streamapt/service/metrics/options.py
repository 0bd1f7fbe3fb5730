"""What the metrics are to say of single keys."""

from collections.abc import Callable
from typing import NamedTuple

from streamapt.service.defaults import HOLD

MAX_SERIES = 10_000


class Exposure(NamedTuple):
    """The options of a service's metrics.

    Attributes:
        has_series: Whether they show each key's latest reading.
        max_series: The most active alerts, and the most features with a reading, that they show.
        hold: The least seconds for which an alert is shown.
        present: For a source whose times are the clock's, the time that it is expected to be at.
    """

    has_series: bool = False
    max_series: int = MAX_SERIES
    hold: float = HOLD
    present: Callable[[], float] | None = None


DEFAULT_EXPOSURE = Exposure()
