"""What a worker holds of an input partition, from one fencing to the next."""

import threading
from dataclasses import dataclass

from kafka import TopicPartition

from streamapt.service.kafka.retention import Horizon
from streamapt.service.kafka.settings import Settings
from streamapt.service.kafka.state import StateCodec
from streamapt.service.keys.snapshots import Checkpointer
from streamapt.service.metrics.collector import Status

# Workers take turns at their monitors. They could not run in parallel anyway, and this way the
# clients' I/O threads compete for the interpreter with one busy thread, not one per partition.
TURN = threading.Lock()


@dataclass(kw_only=True)
class Partition:
    settings: Settings
    source: TopicPartition
    topic_id: str
    checkpointer: Checkpointer
    horizon: Horizon
    codec: StateCodec
    status: Status
    stopping: threading.Event
