"""An engine's commits, kept in a state file."""

from collections.abc import Mapping
from typing import Any

from streamapt.service.engine.sink import Commit
from streamapt.service.errors import ServiceError
from streamapt.service.events.aggregator import Aggregator
from streamapt.service.keys.snapshots import NOT_OF_EVENTS, OPEN_INTERVALS, Checkpointer, Name
from streamapt.service.keys.state import Key
from streamapt.service.local.state_file import Arrived, Request, StateFile


class FileStore:
    """Collects what the next commit has to store besides the checkpointer's entries.

    Attributes:
        journal: The records since the last commit.
        memo: What the source keeps in the file. To change it, replace it.
        answered: The keys of the guests' requests that were carried out since the last commit.
        has_new_events: Whether the aggregator's open intervals have changed.
    """

    def __init__(self, aggregator: Aggregator | None = None) -> None:
        self.file: StateFile | None = None
        self.journal: list[Arrived] = []
        self.memo: dict[str, Any] = {}
        self.answered: dict[Request, set[Key]] = {}
        self.has_new_events = False
        self._aggregator, self._stored_memo = aggregator, self.memo

    def restore(self, file: StateFile, checkpointer: Checkpointer) -> int:
        """Fill the checkpointer from the file that is to be used. Returns the next position."""
        try:
            for name, entry in file.entries():
                if self._aggregator is not None and name == OPEN_INTERVALS:
                    self._aggregator.load(entry)
                else:
                    checkpointer.load(name, entry)
            if self._aggregator and checkpointer.monitors and not file.entry(OPEN_INTERVALS):
                raise ValueError(NOT_OF_EVENTS)
        except ValueError as error:
            raise ServiceError(
                f"cannot resume from {file.path}: {error}. To learn afresh, name another file."
            ) from None
        for position, record, arrival in file.journal():
            checkpointer.replay(position, record, arrival)
        checkpointer.finish_replay()
        self.file = file
        self.memo = self._stored_memo = file.memo()
        return file.end()

    def write(
        self, commit: Commit, end: int, entries: Mapping[Name, bytes | None], replay_from: int
    ) -> None:
        assert self.file is not None
        if self._aggregator is not None and self.has_new_events:
            entries = {**entries, OPEN_INTERVALS: self._aggregator.to_bytes()}
        memo = None if self.memo is self._stored_memo else self.memo
        if self.journal or entries or memo or self.answered:
            self.file.commit(self.journal, end, entries, replay_from, memo, self.answered)
        self.journal, self.answered, self._stored_memo = [], {}, self.memo
        self.has_new_events = False
