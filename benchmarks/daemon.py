"""The Kafka daemon's throughput on a real broker, beside a loop that only consumes and parses.

    python -m benchmarks.daemon

It needs Java and Maven, like the tests, and about five minutes.
"""

import gc
import os
import platform
import statistics
import time

import orjson
from kafka import TopicPartition

from benchmarks.mature import PARTITIONS, mature_fleet
from benchmarks.tables import print_table
from tests.service.deployment import Deployment

KEYS = 1_000
# Long enough for refits and a round of snapshots to count.
RECORDS = 600 * KEYS
TURNS = 3  # A shared machine's speed drifts.


def bare_rate(deployment: Deployment, offsets: dict[TopicPartition, int]) -> float:
    """Records per second of kafka-python and orjson alone, from the first record to the last."""
    gc.freeze()  # This process's other objects are not to slow the loop.
    with deployment.consumer(isolation_level="read_committed", metrics_enabled=False) as consumer:
        consumer.assign(list(offsets))
        for partition, offset in offsets.items():
            consumer.seek(partition, offset)
        seen = 0
        while seen < RECORDS:
            if not seen:
                started = time.perf_counter()
            for partition, batch in consumer.poll(timeout_ms=100).items():
                for item in batch:
                    orjson.loads(item.value)
                seen += len(batch)
                offsets[partition] = batch[-1].offset + 1
        return RECORDS / (time.perf_counter() - started)


def main() -> None:
    with mature_fleet(KEYS) as fleet:
        fleet.start()
        offsets = {TopicPartition(fleet.deployment.topic, n): 0 for n in range(PARTITIONS)}
        turns = [(fleet.rate(RECORDS), bare_rate(fleet.deployment, offsets)) for _ in range(TURNS)]
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    print_table(
        ["Daemon (records/s)", "Bare loop (records/s)", "Share"],
        ([f"{daemon:,.0f}", f"{bare:,.0f}", f"{daemon / bare:.0%}"] for daemon, bare in turns),
    )
    print(f"\nMedian share: {statistics.median(daemon / bare for daemon, bare in turns):.0%}")


if __name__ == "__main__":
    main()
