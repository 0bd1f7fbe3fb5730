"""The local service for a source that can be asked again, and so loses nothing in a crash."""

import math
from collections.abc import Callable, Iterable
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from streamapt.prometheus.queries import Run
from streamapt.records import Record, RecordError
from streamapt.service.engine.engine import Among
from streamapt.service.engine.sink import Commit, Sink
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.ledger.progress import Progress
from streamapt.service.local.service import LocalService
from streamapt.service.local.store import FileStore
from streamapt.service.metrics.endpoints import Address
from streamapt.service.metrics.options import DEFAULT_EXPOSURE, Exposure
from streamapt.service.paging.options import NO_PAGING, Paging
from streamapt.service.paging.outbox import Outbox
from streamapt.service.paging.pager import Pager


class PolledService(LocalService):
    """Stores the source's `progress` in the same commit as what was read up to there.

    Alerts are stored in that commit too, and dropped from the file once they have been written.
    So are the pages, if anybody is paged.

    Attributes:
        read: The source sets its `complete_to`, by which incidents are put in order.
        waiting_for: What keeps it from being ready, if anything.
    """

    waiting_for: str | None = "the source"

    def __init__(
        self,
        monitors: KeyedMonitors,
        state: Path | str | None = None,
        metrics_address: Address | None = None,
        exposure: Exposure = DEFAULT_EXPOSURE,
        paging: Paging = NO_PAGING,
    ) -> None:
        super().__init__(monitors, state, metrics_address, exposure)
        self.engine.checkpointer.takes_any_window = True
        self.engine.ledger.progress = self.read = _ByQuery(self._store)
        self.engine.sinks.append(_UnwrittenAlerts(self._store))
        self._pager = Pager(paging, self.metrics.registry)

    @property
    def progress(self) -> dict[str, Any]:
        """As it was last given."""
        return self._store.memo.get("progress", {})

    @property
    def has_unwritten_alerts(self) -> bool:
        return "alerts" in self._store.memo

    def poll(
        self,
        records: Iterable[Record],
        until: float,
        among: Among,
        progress: dict[str, Any],
        complete_to: float = math.inf,
    ) -> None:
        """Score all that some keys have had up to a time, in one commit."""
        with self._lock:
            self._raise_failure()
            self._mid_commit = True  # Nothing is committed unless all is.
            self._forget_as_asked()
            for record in records:
                with suppress(RecordError):
                    self._update(record)
            self.engine.pass_time(until, among)
            self.read.complete_to, self._mid_commit = complete_to, False
            self._commit_with(progress)

    def write_alerts(self, write: Callable[[bytes], None]) -> None:
        """Hand over the alerts that are committed and not yet written, as JSON Lines."""
        with self._lock:
            if lines := self._store.memo.get("alerts"):
                write(lines.encode())
                self._store.memo = {"progress": self.progress}
                self.commit(max_age=math.inf)

    def learn(self, runs: Iterable[Run]) -> None:
        """Learn from history without alerting. It is in no journal, so only `save` keeps it."""
        with self._lock:
            self._raise_failure()
            self._mid_update = True
            for key, times, values, feature in runs:
                self.engine.learn(key, feature, times, values)
            self._mid_update = False
            self.commit()

    def save(self, until: float, among: Among, progress: dict[str, Any]) -> None:
        """Store all that some keys have learned up to a time, and then the progress."""
        with self._lock:
            self.engine.pass_time(until, among, alerts=False)
            self._save()
            # Of all that history had, only an episode that is still open at its end is a finding.
            self.engine.ledger.look_at(filter(among, self.engine.monitors.tracked))
            self._commit_with(progress)

    def forget(self, among: Among, progress: dict[str, Any]) -> None:
        """Drop some keys with all that they have learned."""
        with self._lock:
            self.engine.forget(list(filter(among, self.engine.monitors.tracked)))
            self._commit_with(progress)

    def reconfigure(self, monitors: KeyedMonitors, exposure: Exposure, paging: Paging) -> None:
        """Go on as if it had been stopped, and started with these."""
        with self._lock:
            self._save()
            self._mid_commit = True
            monitors.keeps_readings = exposure.has_series
            self.engine.reconfigure(monitors)
            self.metrics.configure(exposure)
            self._pager.configure(paging)
            self._mid_commit = False
            self._forget_other_windows()

    def _commit_with(self, progress: dict[str, Any]) -> None:
        self._store.memo = self._store.memo | {"progress": progress}
        self.commit()

    def _start(self, stack: ExitStack) -> None:
        stack.enter_context(self._pager)
        self.engine.sinks.append(Outbox(self._pager, 0, self.engine.checkpointer))
        self._forget_other_windows()

    def _forget_other_windows(self) -> None:
        """A query whose `window` has changed is dropped, since its history can be learned again."""
        monitors, queries = self.engine.monitors, self.progress.get("queries", [])
        misfits = [
            key or ""
            for key, tracked in monitors.tracked.items()
            if tracked.monitor.options["window"] != tracked.settings.options["window"]
        ]
        if misfits:
            prefixes = (name[-1] for name, _ in queries)
            stale = tuple(each for each in prefixes if any(key.startswith(each) for key in misfits))
            kept = [(name, times) for name, times in queries if name[-1] not in stale]
            self.forget(
                lambda key: (key or "").startswith(stale), self.progress | {"queries": kept}
            )

    def _health(self) -> str | None:
        return super()._health() or self._pager.health()

    def _readiness(self) -> str | None:
        return super()._readiness() or (self.waiting_for and f"waiting for {self.waiting_for}")


class _ByQuery(Progress):
    """Only how far a key's query has been read ends its findings, however far behind that is."""

    def __init__(self, store: FileStore) -> None:
        self._store = store

    def reached(self, key: Key, tracked: KeyState) -> float:
        """While a query learns its history this is where that ends, so that none of it pages."""
        for name, times in self._store.memo.get("progress", {}).get("queries", []):
            if (key or "").startswith(name[-1]):
                return max(times) / 1000
        return -math.inf


class _UnwrittenAlerts(Sink):
    """Keeps a commit's alerts in the file, where `write_alerts` finds them even after a crash."""

    def __init__(self, store: FileStore) -> None:
        self._store = store

    def prepare(self, commit: Commit) -> None:
        encode, memo = commit.checkpointer.monitors.encode, self._store.memo
        if lines := "".join(f"{encode(*each).decode()}\n" for each in commit.messages()):
            self._store.memo = memo | {"alerts": memo.get("alerts", "") + lines}
