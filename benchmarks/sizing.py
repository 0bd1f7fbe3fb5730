"""What the Kafka daemon needs for many keys: memory, restore time, writes, and copies.

    python -m benchmarks.sizing [--keys 10000 100000]

It needs Java and Maven, like the tests. With 100,000 keys it takes about 18 GB of memory, 9 GB of
disk and twenty minutes.
"""

import argparse
import re
import statistics
import time
from datetime import datetime
from pathlib import Path

import orjson
from kafka import TopicPartition

from benchmarks.mature import PARTITIONS, Fleet, mature_fleet, rng, wait
from benchmarks.tables import print_table
from tests.service.deployment import Copy, Deployment
from tests.service.processes import get, samples

RECORDS = 600_000
# It stands for the default of an hour, in which each key is also written once.
SNAPSHOT_INTERVAL = 120
SPIKES, SPIKE_INTERVAL, BACKGROUND_RATE = 40, 0.15, 1000
SPIKE = 1e6


def alert_latencies(fleet: Fleet) -> list[float]:
    """Seconds from producing a spike, among ordinary traffic, to reading its committed alert."""
    sent_at: dict[str, float] = {}
    latencies, deployment = [], fleet.deployment
    others = SPIKES + rng.permutation(fleet.n_keys - SPIKES)
    n_others = int(BACKGROUND_RATE * SPIKE_INTERVAL)
    with (
        deployment.producer(linger_ms=0) as producer,
        deployment.consumer(isolation_level="read_committed") as consumer,
    ):
        alerts = TopicPartition(deployment.alerts_topic, 0)
        consumer.assign([alerts])
        consumer.seek(alerts, consumer.end_offsets([alerts])[alerts])
        for key in range(SPIKES + 20):  # The last rounds only wait for stragglers.
            round_ends = time.perf_counter() + SPIKE_INTERVAL
            fleet.report(producer, others[key * n_others :][:n_others].tolist())
            if key < SPIKES:
                sent_at[f"host-{key}"] = time.perf_counter()
                fleet.report(producer, [key], SPIKE)
            while time.perf_counter() < round_ends:
                for item in consumer.poll(timeout_ms=10).get(alerts, []):
                    alert = orjson.loads(item.value)
                    if alert["value"] == SPIKE and alert["key"] in sent_at:
                        latencies.append(time.perf_counter() - sent_at.pop(alert["key"]))
    fleet.step += 1
    # A spike that falls within an episode of its key's raises no alert of its own.
    if len(sent_at) > SPIKES / 2:
        raise RuntimeError(f"{len(sent_at)} of {SPIKES} spikes raised no alert in time")
    return latencies


def has_only_snapshots(deployment: Deployment) -> bool:
    """Whether the latest checkpoints leave nothing to replay."""
    with deployment.consumer() as consumer:
        partitions = [TopicPartition(deployment.state_topic, n) for n in range(PARTITIONS)]
        consumer.assign(partitions)
        for partition, end in consumer.end_offsets(partitions).items():
            consumer.seek(partition, end - 2)  # A commit ends with its checkpoint and a marker.
        batches = {}
        for _ in partitions:
            batches |= consumer.poll(timeout_ms=200)
    last = [batch[-1] for batch in batches.values() if batch[-1].key == b"checkpoint"]
    checkpoints = [orjson.loads(item.value) for item in last]
    return [c["replay_from"] - c["emitted"] for c in checkpoints] == [0] * PARTITIONS


def state_bytes(deployment: Deployment) -> int:
    segments = deployment.broker.data.glob(f"{deployment.state_topic}-*/*.log")
    return sum(segment.stat().st_size for segment in segments)


def restore_seconds(copy: Copy) -> float:
    first, last = copy.events("assigned")[0], copy.events("restored")[-1]
    started, ended = (datetime.fromisoformat(event["time"]) for event in (first, last))
    return (ended - started).total_seconds()


def megabytes(copy: Copy, field: str) -> float:
    status = Path(f"/proc/{copy.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+) kB", status)[1]) * 1024 / 1e6


def cpu_seconds(copy: Copy) -> float:
    return samples(get(copy.port, "/metrics")[1], "process_cpu_seconds_total")[""]


def measure(fleet: Fleet) -> dict[str, float]:
    deployment, option = fleet.deployment, f"--snapshot-interval={SNAPSHOT_INTERVAL}"
    copy = fleet.start(option)
    stored = state_bytes(deployment)
    alone = fleet.rate(RECORDS)
    latencies = alert_latencies(fleet)
    if state_bytes(deployment) > 1.01 * stored:
        raise RuntimeError("snapshots fell due before the last record, and would count twice")
    busy = cpu_seconds(copy)
    wait([copy], lambda: has_only_snapshots(deployment))
    figures = {
        "Resident memory (MB)": megabytes(copy, "VmRSS"),
        "Peak memory, restore included (MB)": megabytes(copy, "VmHWM"),
        "Restore (s)": restore_seconds(copy),
        "Written to the state topic (MB an hour)": (state_bytes(deployment) - stored) / 1e6,
        "CPU for those snapshots (s an hour)": cpu_seconds(copy) - busy,
        "Alert latency, median (ms)": 1000 * statistics.median(latencies),
        "Alert latency, worst (ms)": 1000 * max(latencies),
        "Records per second, one copy": alone,
    }
    fleet.start(option)
    figures["Records per second, two copies"] = fleet.rate(RECORDS)
    for each in deployment.copies:
        assert each.metric("partition_failures_total") == {"": 0}, each.log
    return figures


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--keys", type=int, nargs="+", default=[10_000, 100_000])
    columns = {}
    for n_keys in parser.parse_args().keys:
        with mature_fleet(n_keys) as fleet:
            columns[f"{n_keys:,} keys"] = measure(fleet)
    rows = next(iter(columns.values()))
    cells = ([row, *(f"{each[row]:,.0f}" for each in columns.values())] for row in rows)
    print_table(["", *columns], cells)


if __name__ == "__main__":
    main()
