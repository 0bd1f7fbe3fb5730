"""The local service for a source that can be asked again, and so loses nothing in a crash."""

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from streamapt.prometheus.alertmanager import Alertmanager
from streamapt.prometheus.queries import Run
from streamapt.records import Record, RecordError
from streamapt.service.defaults import SNAPSHOT_INTERVAL
from streamapt.service.keys.ends import Event
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.silence_alerts import Raised
from streamapt.service.keys.state import Key
from streamapt.service.local.service import LocalService
from streamapt.service.local.state_file import StateFile
from streamapt.service.metrics.endpoints import Address
from streamapt.service.metrics.options import DEFAULT_EXPOSURE, Exposure
from streamapt.service.paging.outbox import Outbox
from streamapt.service.paging.pager import Pager

Among = Callable[[Key], bool]


class PolledService(LocalService):
    """Stores the source's `progress` in the same commit as what was read up to there.

    Alerts are stored in that commit too, and dropped from the file once they have been written.
    So are the pages for `alertmanagers`, if there are any.

    Attributes:
        waiting_for: What keeps it from being ready, if anything.
    """

    waiting_for: str | None = "the source"

    def __init__(
        self,
        monitors: KeyedMonitors,
        state: Path | str | None = None,
        metrics_address: Address | None = None,
        exposure: Exposure = DEFAULT_EXPOSURE,
        alertmanagers: Sequence[Alertmanager] = (),
    ) -> None:
        super().__init__(monitors, state, metrics_address, exposure)
        self._present = exposure.present
        self._status.active_alerts.read_to = self._read_to
        self._pager = (
            Pager(alertmanagers, exposure.hold, self.metrics.registry) if alertmanagers else None
        )
        self._outbox = self._new_outbox()

    def __enter__(self) -> Self:
        super().__enter__()
        if self._pager is not None:
            self._resources.enter_context(self._pager)
        return self

    @property
    def progress(self) -> dict[str, Any]:
        """As it was last given."""
        return self._memo.get("progress", {})

    def poll(
        self, records: Iterable[Record], until: float, among: Among, progress: dict[str, Any]
    ) -> None:
        """Score all that some keys have had up to a time, in one commit."""
        monitors, raised = self._checkpointer.monitors, list[tuple[Key, Event]]()
        with self._lock:
            self._mid_commit = True  # Nothing is committed unless all is.
            if self._to_forget:
                self._forget_as_asked()
            for record in records:
                with suppress(RecordError):
                    events = monitors.events(self.update(record))
                    raised += [*monitors.silenced, *((record.key, event) for event in events)]
            raised += (silenced := self._silences_until(until, among))
            self._tally.add_silences(silenced)
            if self._outbox is not None:
                keys = {*self._tally.peak_scores, *filter(among, self._outbox.keys)}
                self._outbox.review(keys, self._tally.raised, until)
            lines = "".join(f"{monitors.encode(key, alert).decode()}\n" for key, alert in raised)
            self._memo = {"progress": progress, "alerts": self._memo.get("alerts", "") + lines}
            self._mid_commit = False
            self._commit()

    def write_alerts(self, write: Callable[[bytes], None]) -> None:
        """Hand over the alerts that are committed and not yet written, as JSON Lines."""
        with self._lock:
            if lines := self._memo.get("alerts"):
                write(lines.encode())
                self._memo = {"progress": self.progress}
                self._commit(max_age=None)

    def learn(self, runs: Iterable[Run]) -> None:
        """Learn from history without alerting. It is in no journal, so only `save` keeps it."""
        with self._lock:
            self._raise_failure()
            self._mid_update = True
            for key, times, values, feature in runs:
                try:
                    scores = self._checkpointer.learn(
                        self._end, key, [feature], times, values[:, None]
                    )
                except RecordError as error:
                    self._tally.outcomes[error.reason] += len(times)
                else:
                    self._tally.scores += scores[:-1]  # Old peaks are no news.
                    self._tally.add_run(key, scores[-1:], [])
            self._mid_update = False
            self._commit()

    def save(self, until: float, among: Among, progress: dict[str, Any]) -> None:
        """Store all that some keys have learned up to a time, and then the progress."""
        with self._lock:
            for key, _ in self._silences_until(until, among):
                self._checkpointer.monitors.tracked[key].forget_alerts()
            if self._outbox is not None and self._present is not None:
                # Of all that history had, only an episode that is still open pages.
                keys = filter(among, self._checkpointer.monitors.tracked)
                self._outbox.review(keys, {}, self._present())
            self._save()
            self._status.active_alerts.reset()
            self._memo = self._memo | {"progress": progress}
            self._commit()

    def forget(self, among: Among, progress: dict[str, Any]) -> None:
        """Drop some keys with all that they have learned."""
        with self._lock:
            monitors = self._checkpointer.monitors
            for key in list(filter(among, monitors.tracked)):
                monitors.expire(key)
            self._status.active_alerts.reset()
            self._memo = self._memo | {"progress": progress}
            self._commit()

    def _commit(self, max_age: float | None = SNAPSHOT_INTERVAL) -> bool:
        if self._outbox is None or max_age is None or self._mid_commit or self._mid_update:
            return super()._commit(max_age)  # No notes are stored.
        self._outbox.tidy()
        has_more = super()._commit(max_age)
        self._outbox.publish()
        return has_more

    def _restore(self, file: StateFile) -> None:
        self._checkpointer.takes_any_window = True
        super()._restore(file)
        self._outbox = self._new_outbox()
        self._forget_other_windows()

    def _new_outbox(self) -> Outbox | None:
        if self._pager is None:
            self._checkpointer.drop_pages()
            return None
        return Outbox(self._pager, 0, self._checkpointer)

    def _forget_other_windows(self) -> None:
        """A query whose `window` has changed is dropped, since its history can be learned again."""
        monitors, queries = self._checkpointer.monitors, self.progress.get("queries", [])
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

    def _read_to(self, key: Key) -> float | None:
        """While a query learns its history this is where that ends, so that none of it pages."""
        for name, times in self.progress.get("queries", []):
            if (key or "").startswith(name[-1]):
                return max(times) / 1000
        return None

    def _silences_until(self, until: float, among: Among) -> list[Raised]:
        """Find the keys that were due before a time, and have the next commit store that."""
        silence = self._checkpointer.monitors.silence
        silenced = [] if silence is None else silence.pass_time(-math.inf, until, among)
        self._checkpointer.note_silences(silenced)
        return silenced

    def _readiness(self) -> str | None:
        return super()._readiness() or (self.waiting_for and f"waiting for {self.waiting_for}")
