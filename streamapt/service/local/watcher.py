"""Following Prometheus queries: first their history, and then each step as it falls due."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from functools import partial
from typing import Any

from prometheus_client import Counter, Gauge

from streamapt.prometheus.backoff import patiently
from streamapt.prometheus.client import Denied, QueryFailed
from streamapt.prometheus.queries import PAGE_SAMPLES, Page, Query, Run, in_order
from streamapt.service.keys.state import Key
from streamapt.service.local.cursor import Cursor
from streamapt.service.local.polled import PolledService

log = logging.getLogger(__name__)

# A page that may raise alerts is one commit, and is kept to a few seconds' work.
POLL_SAMPLES = 50_000
SAVE_INTERVAL = 300.0  # how much of the work on history a crash may undo
WARNING_INTERVAL = 60.0
_MAX_REMARKS = 100
_LONGEST_SLEEP = 0.5  # The clock may be set meanwhile, and the caller may have something to do.


class Watcher:
    """Call `start`, and then `take` with each of the `pages`. After `stop` it may start again.

    Args:
        present: The time in seconds up to which the server should have all samples.
        write: Takes alerts as JSON Lines.
    """

    def __init__(
        self,
        service: PolledService,
        present: Callable[[], float],
        write: Callable[[bytes], None],
    ) -> None:
        self._service, self._monitors = service, service.engine.monitors
        self._present, self._write = present, write
        self._cursors: list[Cursor] = []
        self._saved_at = time.monotonic()
        self._remarks: set[str] = set()
        by_query: dict[str, Any] = {"labelnames": ["query"], "registry": service.metrics.registry}
        self._reached = Gauge(
            "streamapt_query_timestamp_seconds", "How far the query has been read.", **by_query
        )
        self._series = Gauge("streamapt_query_series", "Series in its latest steps.", **by_query)
        self._errors = Counter("streamapt_query_errors", "Requests that failed.", **by_query)
        self._skipped = Counter(
            "streamapt_query_skipped_steps", "Steps that could not be evaluated.", **by_query
        )
        self._step = Gauge(
            "streamapt_query_step_seconds", "The time between a query's samples.", **by_query
        )

    def probe(self, queries: Sequence[Query], is_patient: bool = True) -> list[float]:
        """Try the queries, and return the seconds for which the server wants each left alone.

        Raises:
            QueryFailed: For a bad query or address. One that has worked before may be failing.
        """
        progress = self._service.progress
        has_answered = progress.get("url") == queries[0].api.url
        known = {tuple(name) for name, _ in progress.get("queries", []) if has_answered}
        return [self._probe(query, _name(query) in known, is_patient) for query in queries]

    def start(
        self, queries: Sequence[Query], history: float, pauses: Sequence[float] | None = None
    ) -> None:
        """Go on from the stored progress. Without the `pauses` of `probe`, it calls that."""
        self._service.write_alerts(self._write)
        pauses, now = pauses or self.probe(queries), self._present()
        stored = {tuple(name): times for name, times in self._service.progress.get("queries", [])}
        for name in {each.query.name for each in self._cursors} - {each.name for each in queries}:
            for metric in self._reached, self._series, self._errors, self._skipped, self._step:
                with suppress(KeyError):
                    metric.remove(name)
        if self._monitors.silence is not None:
            self._monitors.silence.keys_keep_time = False  # One query may be ahead of another.
        self._cursors = []
        for query, pause in zip(queries, pauses, strict=True):
            times = None if self._has_changed_kind(query) else stored.pop(_name(query), None)
            history_end, read = times or (query.floor(now), query.floor(max(now - history, 0)))
            self._cursors.append(cursor := Cursor(query, history_end, read, read))
            cursor.backoff.hold(pause)
            self._reached.labels(query.name).set(read / 1000)
            self._step.labels(query.name).set(query.step / 1000)
            self._errors.labels(query.name), self._skipped.labels(query.name)
            log.info("learning history" if cursor.is_learning else "resuming", extra=_about(cursor))
        for text, _, _ in stored:
            log.info("forgetting a query that has changed or gone", extra={"query": text})
        prefixes = tuple(prefix for _, _, prefix in stored)
        self._service.forget(lambda key: (key or "").startswith(prefixes), self._progress())

    def pages(self, until: Callable[[], object] = lambda: False) -> Iterator[tuple[Cursor, Page]]:
        """Each query's next page in turn, `until` a condition holds. It stores nothing."""
        while not until():
            for cursor in self._cursors:
                if self._seconds_to_wait(cursor) <= 0 and (page := self._fetch(cursor)):
                    yield cursor, page
            self._service.waiting_for = self._waiting_for()
            self._service.read.complete_to = self._complete_to()
            time.sleep(min(max(min(map(self._seconds_to_wait, self._cursors)), 0), _LONGEST_SLEEP))

    def take(self, cursor: Cursor, page: Page) -> None:
        """Have the monitors learn a page, and write its alerts."""
        self._count(cursor, page)
        runs, cursor.read = list(self._unseen(page.runs)), max(page.end, cursor.read)
        if cursor.is_learning:
            self._service.learn(runs)
            if page.end >= cursor.history_end or time.monotonic() - self._saved_at > SAVE_INTERVAL:
                self._save(cursor)
        else:
            cursor.stored = cursor.read
            records = in_order(run.records() for run in runs)
            until, progress = page.end / 1000, self._progress()
            self._service.poll(records, until, cursor.owns, progress, self._complete_to())
            self._service.write_alerts(self._write)
        self._reached.labels(cursor.query.name).set(cursor.read / 1000)
        self._remark(cursor.query, page.remarks)
        if self._monitors.places >= self._monitors.max_keys:
            self._remark(cursor.query, ["there is no room for more series; raise --max-keys"])

    def stop(self) -> None:
        """Keep the history that has been learned so far."""
        for cursor in self._cursors:
            if cursor.stored < cursor.read:
                self._save(cursor)

    def _probe(self, query: Query, may_wait: bool, is_patient: bool) -> float:
        probe = partial(query.probe, query.floor(self._present()))
        try:
            page = patiently(probe) if is_patient and not may_wait else probe()
        except QueryFailed as error:
            if isinstance(error, Denied) or not may_wait:
                raise
            return error.retry_after
        self._remark(query, page.remarks if page.runs else ["it has no series at present"])
        return 0.0

    def _has_changed_kind(self, query: Query) -> bool:
        """Whether `--histograms` has been added or dropped, and matters to what was learned."""
        are_histograms = [
            tracked.of_histograms is not None
            for key, tracked in self._monitors.tracked.items()
            if (key or "").startswith(query.prefix)
        ]
        if any(are_histograms):
            return not query.reads_histograms
        return bool(are_histograms) and query.has_histograms

    def _waiting_for(self) -> str | None:
        if any(cursor.is_failing for cursor in self._cursors):
            return "an answer to a query"
        if any(cursor.is_learning for cursor in self._cursors):
            return "history"
        return "a query to have series" if all(each.is_empty for each in self._cursors) else None

    def _complete_to(self) -> float:
        """The next step of the query that is furthest behind. One in trouble is not waited for."""
        live = [c for c in self._cursors if not c.is_learning and c.backoff.seconds_left <= 0]
        steps = (each.read + each.query.step for each in live if not each.is_failing)
        return min(steps, default=math.inf) / 1000

    def _seconds_to_wait(self, cursor: Cursor) -> float:
        due_in = (cursor.read + cursor.query.step) / 1000 - self._present()
        return max(due_in, cursor.backoff.seconds_left)

    def _fetch(self, cursor: Cursor) -> Page | None:
        n_samples = PAGE_SAMPLES if cursor.is_learning else POLL_SAMPLES
        try:
            page = cursor.fetch(self._present(), n_samples, self._last_seen)
        except QueryFailed as error:
            self._errors.labels(cursor.query.name).inc()
            cursor.is_failing = True
            cursor.backoff.lengthen()
            for each in self._cursors:
                each.backoff.hold(error.retry_after)
            if (now := time.monotonic()) - cursor.warned_at >= WARNING_INTERVAL:
                cursor.warned_at = now
                log.warning("will ask again", extra=_about(cursor) | {"error": str(error)})
            return None
        if cursor.is_failing and not (page and page.n_skipped):
            cursor.is_failing = False
            log.info("answered again", extra=_about(cursor))
        return page

    def _count(self, cursor: Cursor, page: Page) -> None:
        """Show what a page's new steps have, and what they lack."""
        name = cursor.query.name
        if page.end <= cursor.read:
            return
        self._skipped.labels(name).inc(page.n_skipped)
        if page.n_skipped:
            return
        self._series.labels(name).set(len(page.runs))
        cursor.has_had_series |= bool(page.runs)
        was_empty, cursor.is_empty = cursor.is_empty, cursor.has_had_series and not page.runs
        if cursor.is_empty and not was_empty:
            log.warning("it has no series any more", extra=_about(cursor))

    def _last_seen(self, key: Key) -> float | None:
        tracked = self._monitors.tracked.get(key)
        return tracked.last_seen if tracked else None

    def _unseen(self, runs: Sequence[Run]) -> Iterator[Run]:
        """Steps are read again for late samples, and after a crash during history."""
        for run in runs:
            if len((rest := run.after(self._last_seen(run.key))).times):
                yield rest

    def _save(self, cursor: Cursor) -> None:
        cursor.stored = cursor.read
        self._service.save(cursor.read / 1000, cursor.owns, self._progress())
        self._saved_at = time.monotonic()
        n_series = sum(map(cursor.owns, self._monitors.tracked))
        message = "learning history" if cursor.is_learning else "watching"
        log.info(message, extra=_about(cursor) | {"series": n_series})

    def _progress(self) -> dict[str, Any]:
        queries = [(_name(each.query), (each.history_end, each.stored)) for each in self._cursors]
        return {"url": self._cursors[0].query.api.url, "queries": queries}

    def _remark(self, query: Query, remarks: Sequence[str]) -> None:
        for remark in remarks:
            if query.name + remark not in self._remarks and len(self._remarks) < _MAX_REMARKS:
                self._remarks.add(query.name + remark)
                log.warning(remark, extra={"query": query.name})


def _name(query: Query) -> tuple[Any, ...]:
    """If any of this changes, what was learned no longer fits."""
    return query.text, query.step, query.prefix


def _about(cursor: Cursor) -> dict[str, Any]:
    reached = datetime.fromtimestamp(cursor.read / 1000, UTC)
    return {"query": cursor.query.name, "reached": reached}
