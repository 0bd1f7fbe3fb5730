"""The engine without Kafka: fed by the caller, with state in a file, and metrics."""

import threading
import time
from collections.abc import Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Self

from streamapt.detect.results import Result
from streamapt.records import Record, RecordError
from streamapt.service.defaults import SNAPSHOT_INTERVAL
from streamapt.service.engine.engine import Engine
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.events.sums import Items
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.state import Key
from streamapt.service.ledger.ledger import Ledger
from streamapt.service.ledger.progress import ByClock
from streamapt.service.local.state_file import StateFile
from streamapt.service.local.store import FileStore
from streamapt.service.metrics.collector import Metrics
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
        monitors.keeps_readings = exposure.has_series
        self._path, self._address, self._aggregator = state, metrics_address, aggregator
        self._store = FileStore(aggregator)
        checkpointer, store = Checkpointer(monitors), None if state is None else self._store
        self.engine = Engine(checkpointer, store, Ledger(checkpointer, ByClock()), aggregator)
        self.metrics = Metrics(exposure)
        self._status = self.metrics.open_partition(0)
        self.engine.sinks += self.metrics.sinks(self._status)
        self._to_forget: set[Key] = set()  # as a guest has asked
        self._lock = threading.RLock()
        self._closing = threading.Event()
        # A signal can end `update` or a commit anywhere, and leave its work half done.
        self._mid_update = self._mid_commit = False
        self._failure: Exception | None = None

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(
                serve_endpoints(self._address, self.metrics, self._health, self._readiness)
            )
            if self._path is not None:
                file = StateFile(Path(self._path))
                stack.callback(file.close)
                self.engine.resume(self._store.restore(file, self.engine.checkpointer))
            self._start(stack)
            self._look_for_requests()
            self._forget_as_asked()
            self.commit()  # which shows the alerts that are still active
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
        """`Engine.update`."""
        with self._lock:
            result = self._update(record)
            if self.engine.tally.events or self.engine.checkpointer.is_urgent():
                self.commit()
            return result

    def add(self, key: Key, moment: float | None, items: Items) -> Sequence[Record]:
        """`Aggregator.add`. The caller hands the records to `update`, and an error to `reject`."""
        assert self._aggregator is not None
        with self._lock:
            self._raise_failure()
            self._store.has_new_events = True
            return self._aggregator.add(key, moment, items)

    def reject(self, error: RecordError) -> None:
        """`Engine.reject`."""
        with self._lock:
            self.engine.reject(error)

    def commit(self, max_age: float | None = SNAPSHOT_INTERVAL) -> bool:
        """`Engine.commit`, as far as is safe after a signal."""
        with self._lock:
            if self._mid_commit:
                return False  # The checkpointer has handed out writes that were never stored.
            self._mid_commit = True
            has_more = self.engine.commit(None if self._mid_update else max_age)
            self._mid_commit = False
            return has_more

    def _start(self, stack: ExitStack) -> None:
        """Set up what needs the restored keys."""

    def _update(self, record: Record) -> Result:
        arrival = time.time()
        self._raise_failure()
        self._mid_update = True
        if self._to_forget:
            self._forget_as_asked()
        try:
            result = self.engine.update(record, arrival)
        except RecordError:
            self._mid_update = False
            raise
        if self._path is not None:
            self._store.journal.append((record, arrival))
        self._mid_update = False
        return result

    def _forget_as_asked(self) -> None:
        """Only in the caller's thread, which may look at the keys between two calls."""
        if keys := self._to_forget:
            self.engine.forget(keys)
            self._store.answered["forgotten"], self._to_forget = keys, set()

    def _look_for_requests(self) -> None:
        """Only after a commit, which has removed those that were answered."""
        if (file := self._store.file) is not None:
            self._to_forget = file.asked("forgotten")
            if keys := file.asked("accepted"):
                self.engine.accept(keys)
                self._store.answered["accepted"] = keys
                self.commit()

    def _commit_regularly(self) -> None:
        while not self._closing.wait(COMMIT_INTERVAL):
            with self._lock:
                if self._closing.is_set() or self._mid_update or self._mid_commit:
                    return
                try:
                    self.commit()
                    self._look_for_requests()
                except Exception as error:  # The caller's thread raises it.
                    self._failure = error
                    return

    def _save(self) -> None:
        """Take a snapshot of every key that has changed."""
        while self.commit(max_age=0):
            pass

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise self._failure

    def _health(self) -> str | None:
        return None if self._failure is None else "it cannot commit"

    def _readiness(self) -> str | None:
        return "restoring" if self._status.restore_progress_ratio < 1 else self._health()
