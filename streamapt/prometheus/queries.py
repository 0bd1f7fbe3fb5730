"""The series of Prometheus queries, page by page.

Times are whole milliseconds here. A query is evaluated at the multiples of its step, so that every
reader gets the same samples wherever its pages begin.
"""

import heapq
import math
import time
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from hashlib import blake2b
from itertools import chain
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamapt.durations import MINUTE
from streamapt.prometheus.backoff import LONGEST_PAUSE, patiently
from streamapt.prometheus.client import BadData, PrometheusApi, QueryFailed, Refused, Throttled
from streamapt.records.fields import Fields, shortened
from streamapt.records.formats.format import Remark, Samples, Unwatched
from streamapt.records.formats.prometheus_query import RangeQuery
from streamapt.records.record import EmptyInput, Histogram, Record, Series, quoted
from streamapt.records.source import Source
from streamapt.records.stream import Layout

FEATURE = "value"
MAX_POINTS = 10_000  # of a series in one answer; Prometheus allows 11,000
PAGE_SAMPLES = 500_000  # some 15 MB of JSON
# How long a step is waited for that is refused for no known reason, while later ones are not.
REFUSAL_PATIENCE = 10 * MINUTE
_MAX_PREFIX = 200
_MAX_NOTES = 20


class Run(NamedTuple):
    """Some samples of a series, oldest first, with times in seconds: numbers, or histograms."""

    key: Series
    times: NDArray[np.float64]
    values: NDArray[Any]
    feature: str = FEATURE

    @property
    def has_histograms(self) -> bool:
        return self.values.dtype == object

    def after(self, time: float | None) -> "Run":
        first = 0 if time is None else int(self.times.searchsorted(time, "right"))
        return self._replace(times=self.times[first:], values=self.values[first:])

    def until(self, time: float) -> "Run":
        count = int(self.times.searchsorted(time, "right"))
        return self._replace(times=self.times[:count], values=self.values[:count])

    def records(self) -> Iterator[Record]:
        for moment, value in zip(self.times.tolist(), self.values.tolist(), strict=True):
            yield Record(self.key, moment, {self.feature: value})


class Page(NamedTuple):
    """All that a query has up to `end`, from where the page before ended."""

    end: int
    runs: list[Run]
    remarks: list[str]
    n_skipped: int = 0

    @property
    def width(self) -> int:
        """About how many numbers the server sends for each step."""
        return sum(len(run.values[-1].bounds) if run.has_histograms else 1 for run in self.runs)

    @property
    def filled_to(self) -> int:
        """The time of its latest sample, or 0."""
        return round(1000 * max((float(run.times[-1]) for run in self.runs), default=0))


class Named(NamedTuple):
    """A query with a name, and with a step unless it has the common one."""

    name: str
    text: str
    step: int | None = None


class Query:
    """Sizes its pages by the series that it has had, and by what the server has refused.

    Attributes:
        prefix: What the keys of its series start with.
        name: What it was called, or else its text.
        feature: The one feature of its series, which has its name if it was given one.
        has_histograms: Whether any of its series so far has been read as a histogram.
    """

    def __init__(
        self,
        api: PrometheusApi,
        text: str,
        step: int,
        fields: Fields,
        prefix: str = "",
        name: str = "",
    ) -> None:
        self.text, self.step, self.prefix = text, step, prefix
        self.name, self.feature, self.is_named = name or text, name or FEATURE, bool(name)
        self.api, self._format = api, RangeQuery(fields, (text, step / 1000))
        self.reads_histograms, self.has_histograms = fields.histograms, False
        self._most_points = MAX_POINTS
        self._n_probed = self._n_series = 0
        self._skip_from: float | None = None  # by the monotonic clock, while steps are refused

    def floor(self, seconds: float) -> int:
        """The last time up to this one at which the query is evaluated."""
        return round(seconds * 1000) // self.step * self.step

    def probe(self, time: int) -> Page:
        """Ask for one step. Raises `QueryFailed`."""
        page = self._ask(time, time)
        self._n_probed = page.width
        return page

    def page(self, after: int, until: int, newest: int, n_samples: int = PAGE_SAMPLES) -> Page:
        """At least one step after a time, and none beyond another. Raises `QueryFailed`.

        A step that the server refuses while it answers for `newest` is skipped in the end, or it
        would hold up all later ones.
        """
        start = after + self.step
        while True:
            fitting = max(n_samples // max(self._n_series, self._n_probed, 1), 1)
            n_points = min((until - after) // self.step, self._most_points, fitting)
            try:
                page = self._ask(start, after + n_points * self.step)
            except QueryFailed as error:
                if not isinstance(error, Throttled):
                    self._most_points = n_points // 2 or 1
                if not isinstance(error, Refused):
                    self._skip_from = None  # An outage says nothing against the step.
                    raise
                if start == newest:
                    raise
                if n_points > 1:
                    continue
                if self._skip_from is not None:
                    return self._skip(error, after, until, newest, self._skip_from)
                self.probe(newest)
                self._skip_from = time.monotonic() + REFUSAL_PATIENCE
            else:
                self._most_points = min(self._most_points * 5 // 4 + 1, MAX_POINTS)
                self._n_series, self._skip_from = page.width, None
                return self._without_padding(page, start)

    def _skip(self, error: Refused, after: int, until: int, newest: int, due: float) -> Page:
        """One step of bad data at once. Others wait until `due`, and go as fast as time passes."""
        n_steps = 1
        if not isinstance(error, BadData):
            if time.monotonic() < due:
                raise error
            self._skip_from = None
            self.probe(newest)
            self._skip_from = time.monotonic() + LONGEST_PAUSE
            n_left = (min(until, newest - self.step) - after) // self.step
            n_steps = min(math.ceil(1000 * LONGEST_PAUSE / self.step), n_left)
        return Page(after + n_steps * self.step, [], [f"steps are skipped where {error}"], n_steps)

    def _without_padding(self, page: Page, start: int) -> Page:
        """VictoriaMetrics fills the steps within its latency offset with the value before them.

        Such a step is empty when it is asked for alone.
        """
        lasting = [run.values[-2:] for run in page.runs if round(1000 * run.times[-1]) == page.end]
        if not lasting or any(len(pair) < 2 or pair[0] != pair[1] for pair in lasting):
            return page
        end = page.end
        while end > start and not self._ask(end, end).runs:
            end = max(end - max(page.end - end, self.step), start)
        runs = (run.until((end + 0.5) / 1000) for run in page.runs)
        return Page(end, [run for run in runs if len(run.times)], page.remarks)

    def _ask(self, start: int, end: int) -> Page:
        answer, page = self.api.query_range(self.text, start, end, self.step), Page(end, [], [])
        try:
            for item in self._format.decode(answer):
                if isinstance(item, Samples):
                    page.runs.extend(self._run(item, start, end))
                elif isinstance(item, Unwatched):
                    page.remarks.append(f"cannot watch {quoted(item.name)}, {item.kind}")
                elif isinstance(item, Remark):
                    page.remarks.append(item.text)
        except (TypeError, ValueError) as error:
            raise QueryFailed(f"cannot use the answer of {self.api.url}: {error}") from None
        return page

    def _run(self, samples: Samples, start: int, end: int) -> Iterator[Run]:
        """Those in the range, if any. A server that caches may send more than it was asked for."""
        text, labels = self._format.identify(samples)
        times, column = np.array(samples.times, np.float64), samples.columns[FEATURE]
        if column and isinstance(column[0], Histogram):
            values, self.has_histograms = np.fromiter(column, object), True
        else:
            values = np.array(column, np.float64)
        wanted = (times > (start - 0.5) / 1000) & (times < (end + 0.5) / 1000)
        if wanted.any():
            key = Series.of(shortened(self.prefix + text), labels, frozenset())
            yield Run(key, times[wanted], values[wanted], self.feature)


def make_queries(
    api: PrometheusApi, given: Sequence[str | Named], step: int, fields: Fields
) -> list[Query]:
    """Several queries may give the same labels, so then each one's keys start with its text.

    Those of a named query always start with its name.
    """
    distinct = dict.fromkeys(each.strip() if isinstance(each, str) else each for each in given)
    return [
        Query(api, each, step, fields, _prefix(each) if len(distinct) > 1 else "")
        if isinstance(each, str)
        else Query(api, each.text, each.step or step, fields, _prefix(each.name), each.name)
        for each in distinct
    ]


def _prefix(text: str) -> str:
    if len(text) > _MAX_PREFIX:
        text = f"{text[:_MAX_PREFIX]}…{blake2b(text.encode(), digest_size=4).hexdigest()}"
    return f"{text}: "


def in_order(streams: Iterable[Iterator[Record]]) -> Iterator[Record]:
    """The records of all streams by time."""
    return heapq.merge(*streams, key=attrgetter("time"))


def read_queries(queries: Sequence[Query], start: float, end: float, fields: Fields) -> Source:
    """The samples from one time in seconds to another, as if from a file.

    Raises:
        InputError: Now or during the rows, if the server fails or has no sample.
    """
    keys = list(fields.keys) or ["series"]
    features = list(dict.fromkeys(query.feature for query in queries))
    layout = Layout(RangeQuery.name, "sample", "timestamp", keys, features, one_value=True)

    def records(query: Query) -> Iterator[Record]:
        after, until = query.floor(start - 0.001), query.floor(end)
        while after < until:  # The query has passed its probe, so a refusal may pass too.
            after, runs, remarks, _ = patiently(
                partial(query.page, after, until, until), also=Refused
            )
            new = [remark for remark in dict.fromkeys(remarks) if remark not in layout.notes]
            layout.notes += new[: max(_MAX_NOTES - len(layout.notes), 0)]
            yield from in_order(run.records() for run in runs)

    for query in queries:
        patiently(partial(query.probe, query.floor(end)))
    rows = in_order(map(records, queries))
    if (first := next(rows, None)) is None:
        raise EmptyInput("; ".join(["there are no samples in that range", *layout.notes]))
    return Source(enumerate(chain([first], rows), 1), layout)
