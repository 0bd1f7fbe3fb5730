"""An engine's commits, each as one transaction with its alerts, dead letters and offset."""

from collections.abc import Mapping

from streamapt.service.engine.sink import Commit
from streamapt.service.kafka.messages import Outgoing
from streamapt.service.kafka.partition import Partition
from streamapt.service.kafka.state import Checkpoint
from streamapt.service.kafka.transaction import Transactions
from streamapt.service.keys.snapshots import Name

# A flood of dead letters is committed before it takes more memory than this.
MAX_LETTER_BYTES = 8 << 20
_OVERHEAD = 1024  # of a message in memory, headers included


class TopicStore:
    """Holds a partition's dead letters until the next commit."""

    def __init__(self, partition: Partition, transactions: Transactions) -> None:
        self._partition, self._transactions = partition, transactions
        self._letters: list[Outgoing] = []
        self._letter_bytes = 0

    @property
    def is_full(self) -> bool:
        return self._letter_bytes >= MAX_LETTER_BYTES

    def add_dead_letter(self, letter: Outgoing) -> None:
        self._letters.append(letter)
        self._letter_bytes += len(letter.value or b"") + len(letter.key or b"") + _OVERHEAD

    def write(
        self, commit: Commit, end: int, entries: Mapping[Name, bytes | None], replay_from: int
    ) -> None:
        partition, settings = self._partition, self._partition.settings
        encode = commit.checkpointer.monitors.encode
        alerts = [
            Outgoing(
                settings.alerts_topic, encode(key, event), None if key is None else key.encode()
            )
            for key, event in commit.messages()
        ]
        checkpoint = Checkpoint(
            group=settings.group,
            topic=settings.topic,
            topic_id=partition.topic_id,
            emitted=end,
            replay_from=replay_from,
        )
        state = [
            Outgoing(settings.state_topic, value, name, partition=partition.source.partition)
            for name, value in partition.codec.encode(checkpoint, entries)
        ]
        self._transactions.commit(alerts + self._letters + state, end)
        self._letters, self._letter_bytes = [], 0
