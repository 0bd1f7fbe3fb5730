"""The service without Kafka: monitors fed by the caller, with state in a file, and metrics."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, Self

from streamapt.detect.results import Result
from streamapt.records import Record, RecordError
from streamapt.service.defaults import SNAPSHOT_INTERVAL
from streamapt.service.errors import ServiceError
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.events.sums import Items
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import NOT_OF_EVENTS, OPEN_INTERVALS, Checkpointer
from streamapt.service.keys.state import Key
from streamapt.service.local.state_file import Arrived, StateFile
from streamapt.service.metrics.collector import Metrics
from streamapt.service.metrics.counts import Tally
from streamapt.service.metrics.endpoints import Address, serve_endpoints
from streamapt.service.metrics.options import DEFAULT_EXPOSURE, Exposure

COMMIT_INTERVAL = 0.5


class LocalService:
    """A context manager that resumes `monitors` from `state` and keeps that file up to date.

    A background thread commits every `COMMIT_INTERVAL` seconds, however quiet the input is, and
    a result that has alerts is committed before it is returned. So a crash forgets at most that
    interval, and never a record whose alert was seen.

    Args:
        aggregator: With `--every`. Its open intervals are kept in the file too.

    Raises:
        ServiceError: The file or the address cannot be used.
    """

    def __init__(
        self,
        monitors: KeyedMonitors,
        state: Path | str | None = None,
        metrics_address: Address | None = None,
        exposure: Exposure = DEFAULT_EXPOSURE,
        aggregator: Aggregator | None = None,
    ) -> None:
        self.metrics = Metrics(exposure)
        monitors.keeps_readings = exposure.has_series
        self._path, self._address = state, metrics_address
        self._checkpointer = Checkpointer(monitors)
        self._aggregator, self._has_new_events = aggregator, False
        self._status = self.metrics.open_partition(0)
        self._file: StateFile | None = None
        self._end = 0
        self._journal: list[Arrived] = []
        # What the caller keeps in the file. To change it, replace it.
        self._memo: dict[str, Any] = {}
        self._stored_memo = self._memo
        # Keys that a guest has asked to drop, and those dropped since the last commit.
        self._to_forget: set[Key] = set()
        self._forgotten: set[Key] = set()
        self._tally = Tally()
        self._lock = threading.RLock()
        self._closing = threading.Event()
        # A signal can end `update` or a commit anywhere, and leave its work half done.
        self._mid_update = self._mid_commit = False
        self._failure: ServiceError | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(
                serve_endpoints(self._address, self.metrics, self._health, self._readiness)
            )
            if self._path is not None:
                self._file = StateFile(Path(self._path))
                stack.callback(self._file.close)
                self._restore(self._file)
                self._to_forget = self._file.to_forget()
                self._forget_as_asked()
            self._commit()  # which shows the alerts that are still active
            self._status.restore_progress_ratio = 1.0
            threading.Thread(target=self._commit_regularly, daemon=True).start()
            self._resources = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._closing.set()
        with self._resources, self._lock:
            self._raise_failure()
            self._save()

    def update(self, record: Record) -> Result:
        """Score and learn a record. A `RecordError` is counted, and raised."""
        arrival = time.time()
        with self._lock:
            self._raise_failure()
            self._mid_update = True
            if self._to_forget:
                self._forget_as_asked()
            try:
                result = self._checkpointer.update(self._end, record, arrival)
            except RecordError as error:
                self._mid_update = False
                self._tally.outcomes[error.reason] += 1
                raise
            self._journal.append((record, arrival))
            self._end += 1
            if silenced := self._checkpointer.monitors.silenced:
                self._tally.add_silences(silenced)
            self._tally.add(record, result)
            self._mid_update = False
            if result.alerts or result.ended or silenced or self._checkpointer.is_urgent():
                self._commit()
            return result

    def add(self, key: Key, moment: float | None, items: Items) -> Sequence[Record]:
        """`Aggregator.add`. The caller hands the records to `update`, and an error to `reject`."""
        assert self._aggregator is not None
        with self._lock:
            self._raise_failure()
            self._has_new_events = True
            return self._aggregator.add(key, moment, items)

    def reject(self, error: RecordError) -> None:
        """Count input that could not be read as a record."""
        with self._lock:
            self._tally.outcomes[error.reason] += 1

    def _restore(self, file: StateFile) -> None:
        try:
            for name, entry in file.entries():
                if self._aggregator is not None and name == OPEN_INTERVALS:
                    self._aggregator.load(entry)
                else:
                    self._checkpointer.load(name, entry)
            if self._aggregator and self._checkpointer.monitors and not file.entry(OPEN_INTERVALS):
                raise ValueError(NOT_OF_EVENTS)
        except ValueError as error:
            raise ServiceError(
                f"cannot resume from {file.path}: {error}. To learn afresh, name another file."
            ) from None
        for position, record, arrival in file.journal():
            self._checkpointer.replay(position, record, arrival)
        self._checkpointer.finish_replay()
        self._end = file.end()
        self._memo = self._stored_memo = file.memo()

    def _forget_as_asked(self) -> None:
        """Only in the caller's thread, which may look at the keys between two calls."""
        for key in self._to_forget & self._checkpointer.monitors.tracked.keys():
            self._checkpointer.monitors.expire(key)
        self._forgotten, self._to_forget = self._forgotten | self._to_forget, set()
        self._status.active_alerts.reset()

    def _commit_regularly(self) -> None:
        while not self._closing.wait(COMMIT_INTERVAL):
            with self._lock:
                if self._closing.is_set() or self._mid_update:
                    return
                try:
                    self._commit()
                    if self._file is not None:
                        self._to_forget = self._file.to_forget() - self._forgotten
                except ServiceError as error:
                    self._failure = error
                    return

    def _save(self) -> None:
        """Take a snapshot of every key that has changed."""
        while self._commit(max_age=0):
            pass

    def _commit(self, max_age: float | None = SNAPSHOT_INTERVAL) -> bool:
        """Says whether more snapshots are due. With no `max_age` it takes none, and is quick."""
        if self._mid_commit:
            return False  # The checkpointer has handed out writes that were never stored.
        self._mid_commit, file, checkpointer, has_more = True, self._file, self._checkpointer, False
        if file is not None and max_age is not None and not self._mid_update:
            has_more = checkpointer.take_snapshots(self._end, max_age)
        writes = checkpointer.take_writes()
        if self._aggregator is not None and self._has_new_events:
            self._has_new_events = False
            self._tally.outcomes += self._aggregator.take_outcomes()
            if file is not None:
                writes[OPEN_INTERVALS] = self._aggregator.to_bytes()
        memo = None if self._memo is self._stored_memo else self._memo
        if file is not None and (self._journal or writes or memo or self._forgotten):
            start = checkpointer.replay_from(self._end)
            file.commit(self._journal, self._end, writes, start, memo, self._forgotten)
            self._forgotten = set()
        self.metrics.count_commit(self._status, self._tally, checkpointer)
        self._journal, self._tally, self._stored_memo = [], Tally(), self._memo
        self._mid_commit = False
        return has_more

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _health(self) -> str | None:
        return None if self._failure is None else "the state file cannot be written"

    def _readiness(self) -> str | None:
        return "restoring" if self._status.restore_progress_ratio < 1 else self._health()
