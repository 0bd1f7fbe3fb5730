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
    # While steps are read again: from where, and how far that has got.
    _rewound_from: float = math.inf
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
        elif (gap := self._start_of_gaps(page, last_seen)) < min(after, self._rewound_from):
            self._rewound_from = self._rewound_to = gap
            return None
        else:
            page = self._without_empty_end(page, present)
        self._rewound_to = page.end if page.end < self.read else None
        if page.end > self.read:
            self._rewound_from = math.inf
        return page if page.end > after else None

    def _start_of_gaps(self, page: Page, last_seen: Callable[[Key], float | None]) -> int:
        """Since when the page's series may have been late, and not missing."""
        if self.is_learning:
            return self.read
        times = (time for run in page.runs if (time := last_seen(run.key)) is not None)
        earliest = max(min(times, default=self.read / 1000), self.read / 1000 - LOOK_BACK)
        return max(self.query.floor(earliest), self._skipped_to)

    def _without_empty_end(self, page: Page, present: float) -> Page:
        """Recent steps that have no series are left for later, as the server may be behind."""
        end = max(self.query.floor(present - EMPTY_PATIENCE), page.filled_to, self.read)
        if end < page.end and page.filled_to <= self.read:
            self.backoff.lengthen()
        else:
            self.backoff.reset()
        return page._replace(end=min(end, page.end))
