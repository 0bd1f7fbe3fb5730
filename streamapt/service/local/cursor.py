"""One query's place in time, and what it asks for next so that no late sample is missed."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

from streamapt.durations import MINUTE
from streamapt.prometheus.backoff import Backoff
from streamapt.prometheus.queries import Page, Query
from streamapt.service.keys.state import Key

# How long a step with no series at all is asked for again. Their silence is found that much later.
EMPTY_PATIENCE = 2 * MINUTE
# How far back to look for the samples of a series that was missing and has returned.
LOOK_BACK = 15 * MINUTE


@dataclass
class Cursor:
    """How far a query has got, in its milliseconds.

    Attributes:
        history_end: Up to here nothing raises an alert.
        read: Up to here the monitors have had its samples, but for late ones.
        stored: Up to here the state file has too.
        is_failing: Whether its latest request failed.
        is_empty: Whether it has had series, and its latest step had none.
    """

    query: Query
    history_end: int
    read: int
    stored: int
    backoff: Backoff = field(default_factory=Backoff)
    is_failing: bool = False
    is_empty: bool = False
    has_had_series: bool = False
    warned_at: float = -math.inf
    # While steps are read again: the gaps that are looked into, and how far that has got.
    _known_gaps: set[tuple[Key, float]] = field(default_factory=set)
    _rewound_to: int | None = None
    _skipped_to: int = 0

    @property
    def is_learning(self) -> bool:
        return self.stored < self.history_end

    def owns(self, key: Key) -> bool:
        return (key or "").startswith(self.query.prefix)

    def fetch(
        self, present: float, n_samples: int, last_seen: Callable[[Key], float | None]
    ) -> Page | None:
        """The next page, unless it has to be asked for again. Raises `QueryFailed`.

        It may repeat samples, and then it may end before `read`.
        """
        query = self.query
        after = self.read if self._rewound_to is None else self._rewound_to
        newest = max(query.floor(present), self.read + query.step)
        page = query.page(
            after, self.history_end if self.is_learning else newest, newest, n_samples
        )
        if page.n_skipped:
            self._skipped_to = page.end
        elif (gap := self._start_of_new_gaps(page, after, last_seen)) < after:
            self._rewound_to = gap
            return None
        else:
            page = self._without_empty_end(page, present)
        self._rewound_to = page.end if page.end < self.read else None
        if page.end > self.read:
            self._known_gaps.clear()
        return page if page.end > after else None

    def _start_of_new_gaps(
        self, page: Page, after: int, last_seen: Callable[[Key], float | None]
    ) -> int:
        """Since when the page's series may have been late, not missing. Each gap counts once."""
        latest = ((run.key, last_seen(run.key)) for run in page.runs)
        gaps = {(key, time) for key, time in latest if time and round(1000 * time) < after}
        if self.is_learning or not (new := gaps - self._known_gaps):
            return after
        self._known_gaps |= new
        earliest = max(min(time for _, time in new), self.read / 1000 - LOOK_BACK)
        return max(self.query.floor(earliest), self._skipped_to)

    def _without_empty_end(self, page: Page, present: float) -> Page:
        """Recent steps that have no series are left for later, as the server may be behind."""
        end = max(self.query.floor(present - EMPTY_PATIENCE), page.filled_to, self.read)
        if end < page.end and page.filled_to <= self.read:
            self.backoff.lengthen()
        else:
            self.backoff.reset()
        return page._replace(end=min(end, page.end))
