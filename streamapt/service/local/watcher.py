"""Following Prometheus queries: first their history, and then each step as it falls due."""

import logging
import math
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from prometheus_client import Counter, Gauge

from streamapt.prometheus.client import Denied, QueryFailed
from streamapt.prometheus.queries import PAGE_SAMPLES, Page, Query, Run, in_order
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.state import Key
from streamapt.service.local.polled import PolledService

log = logging.getLogger(__name__)

# A page that may raise alerts is one commit, and is kept to a few seconds' work.
POLL_SAMPLES = 50_000
SAVE_INTERVAL = 300.0  # how much of the work on history a crash may undo
WARNING_INTERVAL = 60.0
_FIRST_RETRY, _LAST_RETRY = 1.0, 30.0
_MAX_REMARKS = 100


@dataclass
class Cursor:
    """How far a query has got, in its milliseconds.

    Attributes:
        history_end: Up to here nothing raises an alert.
        read: Up to here the monitors have had its samples.
        stored: Up to here the state file has too.
    """

    query: Query
    history_end: int
    read: int
    stored: int
    retry_at: float = 0.0
    retry_after: float = 0.0  # 0 unless the latest request failed
    warned_at: float = -math.inf

    @property
    def is_learning(self) -> bool:
        return self.stored < self.history_end

    def owns(self, key: Key) -> bool:
        return (key or "").startswith(self.query.prefix)


class Watcher:
    """Call `start`, and then `take` with each of the `pages`.

    Args:
        url: The server's, to tell one that has answered before from a wrong one.
        present: The time in seconds up to which the server should have all samples.
        write: Takes alerts as JSON Lines.
    """

    def __init__(
        self,
        service: PolledService,
        monitors: KeyedMonitors,
        url: str,
        present: Callable[[], float],
        write: Callable[[bytes], None],
    ) -> None:
        self._service, self._monitors = service, monitors
        self._url, self._present, self._write = url, present, write
        self._cursors: list[Cursor] = []
        self._saved_at = time.monotonic()
        self._remarks: set[str] = set()
        by_query: dict[str, Any] = {"labelnames": ["query"], "registry": service.metrics.registry}
        self._reached = Gauge(
            "streamapt_query_timestamp_seconds", "How far the query has been read.", **by_query
        )
        self._errors = Counter("streamapt_query_errors", "Requests that failed.", **by_query)
        self._skipped = Counter(
            "streamapt_query_skipped_steps", "Steps that could not be evaluated.", **by_query
        )
        if monitors.silence is not None:
            monitors.silence.keys_keep_time = False  # One query may be ahead of another.

    def start(self, queries: Sequence[Query], history: float) -> None:
        """Go on from the stored progress. Raises `QueryFailed` for a bad query or address."""
        self._service.write_alerts(self._write)
        stored = {tuple(name): times for name, times in self._service.progress.get("queries", [])}
        has_answered = self._service.progress.get("url") == self._url
        now = self._present()
        for query in queries:
            times = stored.pop(_name(query), None)
            self._probe(query, now, may_wait=has_answered and times is not None)
            history_end, read = times or (query.floor(now), query.floor(max(now - history, 0)))
            self._cursors.append(cursor := Cursor(query, history_end, read, read))
            self._reached.labels(query.text).set(read / 1000)
            self._errors.labels(query.text), self._skipped.labels(query.text)
            log.info("learning history" if cursor.is_learning else "resuming", extra=_about(cursor))
        for text, _, _ in stored:
            log.info("forgetting a query that has changed or gone", extra={"query": text})
        prefixes = tuple(prefix for _, _, prefix in stored)
        self._service.forget(lambda key: (key or "").startswith(prefixes), self._progress())

    def pages(self) -> Iterator[tuple[Cursor, Page]]:
        """Each query's next page in turn, without end. It changes nothing that is stored."""
        while True:
            for cursor in self._cursors:
                if self._seconds_to_wait(cursor) <= 0 and (page := self._fetch(cursor)):
                    yield cursor, page
            is_learning = any(cursor.is_learning for cursor in self._cursors)
            has_failed = any(cursor.retry_after for cursor in self._cursors)
            self._service.waiting_for = (
                "an answer to a query" if has_failed else "history" if is_learning else None
            )
            # The clock may be set meanwhile, so it is looked at now and then.
            time.sleep(min(max(min(map(self._seconds_to_wait, self._cursors)), 0), _LAST_RETRY))

    def take(self, cursor: Cursor, page: Page) -> None:
        """Have the monitors learn a page, and write its alerts."""
        runs, cursor.read = list(self._unseen(page.runs)), page.end
        if cursor.is_learning:
            self._service.learn(runs)
            if page.end >= cursor.history_end or time.monotonic() - self._saved_at > SAVE_INTERVAL:
                self._save(cursor)
        else:
            cursor.stored = page.end
            records = in_order(run.records() for run in runs)
            self._service.poll(records, page.end / 1000, cursor.owns, self._progress())
            self._service.write_alerts(self._write)
        self._reached.labels(cursor.query.text).set(page.end / 1000)
        self._skipped.labels(cursor.query.text).inc(page.is_skipped)
        self._remark(cursor.query, page.remarks)
        if self._monitors.places >= self._monitors.max_keys:
            self._remark(cursor.query, ["there is no room for more series; raise --max-keys"])

    def stop(self) -> None:
        """Keep the history that has been learned so far."""
        for cursor in self._cursors:
            if cursor.stored < cursor.read:
                self._save(cursor)

    def _probe(self, query: Query, now: float, may_wait: bool) -> None:
        try:
            page = query.probe(query.floor(now))
        except QueryFailed as error:
            if isinstance(error, Denied) or not may_wait:
                raise
        else:
            self._remark(query, page.remarks if page.runs else ["it has no series at present"])

    def _seconds_to_wait(self, cursor: Cursor) -> float:
        due_in = (cursor.read + cursor.query.step) / 1000 - self._present()
        return max(due_in, cursor.retry_at - time.monotonic())

    def _fetch(self, cursor: Cursor) -> Page | None:
        query = cursor.query
        until = max(query.floor(self._present()), cursor.read + query.step)
        try:
            if cursor.is_learning:
                page = query.page(cursor.read, cursor.history_end, until, PAGE_SAMPLES)
            else:
                page = query.page(cursor.read, until, until, POLL_SAMPLES)
        except QueryFailed as error:
            now = time.monotonic()
            self._errors.labels(query.text).inc()
            cursor.retry_after = min(2 * cursor.retry_after or _FIRST_RETRY, _LAST_RETRY)
            cursor.retry_at = now + cursor.retry_after
            if now - cursor.warned_at >= WARNING_INTERVAL:
                cursor.warned_at = now
                log.warning("will ask again", extra=_about(cursor) | {"error": str(error)})
            return None
        if cursor.retry_after:
            cursor.retry_after = 0.0
            log.info("answered again", extra=_about(cursor))
        return page

    def _unseen(self, runs: Sequence[Run]) -> Iterator[Run]:
        """History is stored key by key, so after a crash some keys are ahead of their query."""
        for run in runs:
            tracked = self._monitors.tracked.get(run.key)
            if len((rest := run.after(tracked.last_seen if tracked else None)).times):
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
        return {"url": self._url, "queries": queries}

    def _remark(self, query: Query, remarks: Sequence[str]) -> None:
        for remark in remarks:
            if query.text + remark not in self._remarks and len(self._remarks) < _MAX_REMARKS:
                self._remarks.add(query.text + remark)
                log.warning(remark, extra={"query": query.text})


def _name(query: Query) -> tuple[Any, ...]:
    """If any of this changes, what was learned no longer fits."""
    return query.text, query.step, query.prefix


def _about(cursor: Cursor) -> dict[str, Any]:
    reached = datetime.fromtimestamp(cursor.read / 1000, UTC)
    return {"query": cursor.query.text, "reached": reached}
