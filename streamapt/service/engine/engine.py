"""From records to monitors, from their events to the ledger, and from there to one commit.

The commands differ only in the source that feeds an engine, in its store (none, a file or Kafka),
and in the sinks that are shown each commit.
"""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

from numpy.typing import NDArray

from streamapt.detect.results import Result
from streamapt.records import Record, RecordError
from streamapt.service.defaults import SNAPSHOT_INTERVAL
from streamapt.service.engine.sink import Commit, Sink, Store
from streamapt.service.engine.tally import Tally
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.keys import block_scoring
from streamapt.service.keys.backlog import Backlog
from streamapt.service.keys.block_scoring import Run, Scored
from streamapt.service.keys.ends import Event, events_of
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.silence_alerts import Raised
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.keys.state import Key
from streamapt.service.ledger.ledger import Ledger

Among = Callable[[Key], bool]


class Engine:
    """Scores records, and shows nothing of that until `commit`.

    Args:
        aggregator: With `--every`, what makes the records from events.
        turn: Held while a commit uses the monitors, and not while it waits for the store.

    Attributes:
        position: That of the next record in the source's log.
        is_behind: Whether the source is working through old input.
        tally: What has happened since the last commit.
    """

    def __init__(
        self,
        checkpointer: Checkpointer,
        store: Store | None = None,
        ledger: Ledger | None = None,
        aggregator: Aggregator | None = None,
        turn: AbstractContextManager[Any] | None = None,
    ) -> None:
        self.checkpointer, self.monitors = checkpointer, checkpointer.monitors
        self.ledger = ledger or Ledger(checkpointer)
        self.backlog = Backlog(checkpointer, self._deliver, keeps_order=aggregator is not None)
        self.sinks: list[Sink] = []
        self.tally = Tally()
        self.position, self.is_behind = 0, False
        self._store, self._aggregator, self._turn = store, aggregator, turn or nullcontext()

    def resume(self, position: int) -> None:
        """Go on from what has been restored into the checkpointer."""
        self.position = position
        self.ledger.resume()

    def reconfigure(self, monitors: KeyedMonitors) -> None:
        """Go on with another's arguments. Take all snapshots first, so that a replay is exact."""
        with self._turn:
            self.monitors.reconfigure(monitors, self.checkpointer.takes_any_window)
            self.ledger.reword()
            if self._aggregator is not None:
                self._aggregator.set_limits(monitors.max_keys, monitors.key_idle)

    def update(self, record: Record, arrival: float | None = None) -> Result:
        """Score and learn the next record at once. A `RecordError` is counted, and raised."""
        try:
            result = self.checkpointer.update(self.position, record, arrival)
        except RecordError as error:
            self.reject(error)
            raise
        self.position += 1
        if self.monitors.silenced:
            self._deliver_silences(self.monitors.silenced)
        self._deliver_result(record, result)
        return result

    def take(self, position: int, records: Sequence[Record]) -> list[RecordError]:
        """Score one message's records by the next commit. Returns the faults of those refused."""
        errors = []
        for record, result in self.backlog.update(position, records):
            if isinstance(result, RecordError):
                errors.append(result)
            else:
                self._deliver_result(record, result)
        return errors

    def take_runs(
        self, runs: list[Run], only_events: bool
    ) -> tuple[list[Scored], Iterator[tuple[Scored, int, Sequence[Raised]]]]:
        """Score a block's runs, if `can_score` allows it and the engine has no store.

        Returns:
            What came of each run. Then, in the order of the input, each record as its run and its
            place there, with the silences that it revealed. Draw all of these before a commit.
        """
        scored, silence = block_scoring.score(self.monitors, runs), self.monitors.silence

        def in_order() -> Iterator[tuple[Scored, int, Sequence[Raised]]]:
            for each, place in block_scoring.in_order(scored, only_events and not silence):
                silenced = silence.listen(each.record(place)) if silence else ()
                self._deliver_silences(silenced)
                if events := each.events.get(place):
                    self._deliver(each.run.key, (), events)
                yield each, place, silenced

        return scored, in_order()

    def learn(self, key: Key, feature: str, times: NDArray, values: NDArray) -> None:
        """Have a key learn history, which is in no log and raises no alert."""
        try:
            scores = self.checkpointer.learn(self.position, key, [feature], times, values[:, None])
        except RecordError as error:
            self.tally.outcomes[error.reason] += len(times)
        else:
            self.tally.scores += scores[:-1]  # Old peaks are no news.
            self.tally.add(key, scores[-1:])
            self.tally.learned.add(key)

    def pass_time(self, until: float, among: Among, alerts: bool = True) -> None:
        """Find the keys that were due before a time, for a source that says how far it has read."""
        if self.monitors.silence is None:
            return
        silenced = self.monitors.silence.pass_time(-math.inf, until, among)
        self.checkpointer.note_silences(silenced)
        if alerts:
            self._deliver_silences(silenced)
        else:
            for key, _ in silenced:
                self.monitors.tracked[key].forget_alerts()

    def reject(self, error: RecordError) -> None:
        """Count input that reached no monitor."""
        self.tally.outcomes[error.reason] += 1

    def forget(self, keys: Iterable[Key]) -> None:
        """Drop some keys with all that they have learned."""
        for key in self.monitors.tracked.keys() & keys:
            self.monitors.expire(key)

    def accept(self, keys: Iterable[Key]) -> None:
        """Make some keys' present levels their new normal, which ends their episodes."""
        self.backlog.flush()
        for key in sorted(self.monitors.tracked.keys() & keys, key=lambda key: key or ""):
            self.checkpointer.note_edit(key)
            if episode := self.monitors.tracked[key].monitor.accept():
                self.tally.events.append((key, episode))
                self.ledger.take(key, episode)

    def commit(self, max_age: float | None = SNAPSHOT_INTERVAL, horizon: int = 0) -> bool:
        """Store all that has happened, and then publish it. After an error, discard the engine.

        Args:
            max_age: As for `Checkpointer.take_snapshots`, like `horizon`. None takes no snapshot.

        Returns:
            Whether more snapshots are due.
        """
        checkpointer, has_more = self.checkpointer, False
        with self._turn:
            # 1. Score what is held, and bring the ledger up to date.
            self.backlog.flush()
            tally = self.tally
            changes = self.ledger.review(tally.peak_scores.keys() - tally.learned, self.is_behind)
            commit = Commit(tally, changes, self.ledger, checkpointer, self.is_behind)

            # 2. Let the sinks add what they owe, and snapshot the keys that are due.
            for sink in self.sinks:
                sink.prepare(commit)
            if self._store is None:
                checkpointer.skip_snapshots()
            elif max_age is not None:
                has_more = checkpointer.take_snapshots(self.position, max_age, horizon)

        # 3. Store it, all or nothing. What the snapshots lack is left to replay.
        if self._store is not None:
            start = checkpointer.replay_from(self.position)
            self._store.write(commit, self.position, checkpointer.take_writes(), start)

        # 4. Only now count the work, which no owner will do again, and page for it.
        with self._turn:
            if self._aggregator is not None:
                tally.outcomes += self._aggregator.take_outcomes()
            self.tally = Tally()
            for sink in self.sinks:
                sink.publish(commit)
        return has_more

    def _deliver_result(self, record: Record, result: Result) -> None:
        if result.score == 0 and all(value is None for value in record.values.values()):
            self.tally.outcomes["no_values"] += 1
            self.tally.add(record.key, ())
        else:
            self.tally.add_one(record.key, result.score)
        if result.alerts or result.ended:
            self._deliver(record.key, (), events_of(result))

    def _deliver_silences(self, silenced: Sequence[Raised]) -> None:
        for key, alert in silenced:
            self._deliver(key, (), [alert])

    def _deliver(self, key: Key, scores: Sequence[float], events: Sequence[Event]) -> None:
        self.tally.add(key, scores)
        for event in events:
            self.tally.events.append((key, event))
            self.ledger.take(key, event)
