"""The format of the state topic. Its partition p holds the state of input partition p.

    checkpoint          JSON: the format's version, and the fields of `Checkpoint`
    entry/PART/KEY      part 0, 1, ... of a `Checkpointer` entry; KEY is a JSON string, or null
    entry/PART/[KEY]    since format 2, likewise for that key's notes
    entry/PART/[]       since format 3, likewise for the open intervals of `--every`

Since format 3 an entry's snapshot may be that of a histogram. Since format 4 a key's notes have its
findings.

All parts of an entry, and the tombstones of parts it no longer has, are written in one
transaction. So the latest message under each name is a consistent state, however much of the
topic has been compacted.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass

import orjson

from streamapt.service.kafka.topics import MAX_VALUE_BYTES
from streamapt.service.keys.snapshots import Name, as_name

FORMAT = 4
_CHECKPOINT = b"checkpoint"

Message = tuple[bytes, bytes | None]


@dataclass(frozen=True, kw_only=True)
class Checkpoint:
    """Whose state this is, and how far it reaches.

    Attributes:
        emitted: The input offset below which all alerts and dead letters are committed.
        replay_from: The first input offset that some key's snapshot lacks.
    """

    group: str
    topic: str
    topic_id: str
    emitted: int
    replay_from: int


class StateCodec:
    """Turns one partition's state into messages and back."""

    def __init__(self) -> None:
        self._n_parts: dict[Name, int] = {}

    def encode(
        self, checkpoint: Checkpoint, writes: Mapping[Name, bytes | None]
    ) -> Iterator[Message]:
        for key, entry in writes.items():
            parts = _split(entry or b"")
            surplus = self._n_parts.pop(key, 0) - len(parts)
            if parts:
                self._n_parts[key] = len(parts)
            for number, part in enumerate([*parts, *[None] * surplus]):
                yield b"entry/%d/%s" % (number, orjson.dumps(key)), part
        yield _CHECKPOINT, orjson.dumps({"format": FORMAT, **asdict(checkpoint)})

    def decode(self, latest: dict[bytes, bytes]) -> tuple[Checkpoint, dict[Name, list[bytes]]]:
        """The checkpoint and each entry's parts, given the latest message under each name.

        Raises:
            ValueError: The messages are from a newer release, or are not a state at all.
        """
        try:
            fields = orjson.loads(latest[_CHECKPOINT])
            stored = fields.pop("format")
            if stored <= FORMAT:
                return Checkpoint(**fields), self._entries(latest)
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise ValueError("it is damaged, or holds another application's messages") from error
        raise ValueError(
            f"it has format {stored}, from a newer release; this one reads up to {FORMAT}"
        )

    def _entries(self, latest: dict[bytes, bytes]) -> dict[Name, list[bytes]]:
        numbered: dict[Name, dict[int, bytes]] = defaultdict(dict)
        for name, part in latest.items():
            if name != _CHECKPOINT:
                _, number, key = name.split(b"/", 2)
                numbered[as_name(orjson.loads(key))][int(number)] = part
        self._n_parts = {key: len(parts) for key, parts in numbered.items()}
        return {key: [parts[n] for n in range(len(parts))] for key, parts in numbered.items()}


def _split(entry: bytes) -> list[bytes]:
    return [entry[at : at + MAX_VALUE_BYTES] for at in range(0, len(entry), MAX_VALUE_BYTES)]
