"""The keys of a state file as its last commit left them, while a service may be using it."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from streamapt.records import Record
from streamapt.service.errors import ServiceError
from streamapt.service.keys.monitors import KeyedMonitors
from streamapt.service.keys.snapshots import Checkpointer, Name, stored_options
from streamapt.service.keys.state import Key, KeyState
from streamapt.service.ledger.ledger import Ledger
from streamapt.service.local.state_file import StateFile

_HAS_FINDINGS = 4  # the first format that stores them


def restored(file: StateFile, keys: Collection[Key]) -> Iterator[tuple[Key, KeyState]]:
    """One key at a time, so that a large file takes little memory.

    Its findings are the service's own. Its monitor is replayed with the options of its snapshot,
    which the service may have changed since.
    """
    journal: dict[Key, list[tuple[int, Record, float]]] = defaultdict(list)
    wanted = set(keys)
    for position, record, arrival in file.journal():
        if record.key in wanted:
            journal[record.key].append((position, record, arrival))
    for key in keys:
        names: list[Name] = [key, (key,)]
        entries = {name: entry for name in names if (entry := file.entry(name)) is not None}
        try:
            checkpointer = Checkpointer(KeyedMonitors(stored_options(entries[key]), silence="auto"))
            for name, entry in entries.items():
                checkpointer.load(name, entry)
        except ValueError as error:
            raise ServiceError(f"cannot read {file.path}: {error}") from None
        for arrived in journal.pop(key, ()):
            checkpointer.replay(*arrived)
        if file.version < _HAS_FINDINGS:
            Ledger(checkpointer).resume()
        yield key, checkpointer.monitors.tracked[key]
        checkpointer.close()
