"""What an engine hands to its store and its sinks."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple, Protocol

from streamapt.detect.results import Alert
from streamapt.service.engine.tally import Tally
from streamapt.service.keys.ends import Event
from streamapt.service.keys.snapshots import Checkpointer, Name
from streamapt.service.keys.state import Key
from streamapt.service.ledger.ledger import Changes, Ledger


class Commit(NamedTuple):
    """All that has happened since the commit before, and the ledger as that leaves it."""

    tally: Tally
    changes: Changes
    ledger: Ledger
    checkpointer: Checkpointer
    is_behind: bool  # as the engine's

    def messages(self) -> Iterator[tuple[Key, Event]]:
        """The events that are to be written: alerts, and with `--resolved` the ends too."""
        writes_ends = self.checkpointer.monitors.writes_ends
        return (each for each in self.tally.events if writes_ends or isinstance(each[1], Alert))


class Store(Protocol):
    """Where commits are kept, so that an engine can be rebuilt as the last one left it."""

    def write(
        self, commit: Commit, end: int, entries: Mapping[Name, bytes | None], replay_from: int
    ) -> None:
        """Keep all of it or none. The arguments after `commit` are a `Checkpointer`'s."""


class Sink:
    """An output. It overrides `publish`, and is added to an engine's `sinks`."""

    def prepare(self, commit: Commit) -> None:
        """Before the commit is stored, add to it whatever this sink needs after a crash."""

    def publish(self, commit: Commit) -> None:
        """Show a commit that is stored, and that no later owner will make again."""
