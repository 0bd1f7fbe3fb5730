"""The Kafka daemon on a real broker: throughput, alert latency, memory and restore time.

    python -m benchmarks.daemon

It needs Java and Maven, like the tests, about 5 GB of memory, and a few minutes.
"""

import os
import platform
import random
import statistics
import sys
import tempfile
import time
from contextlib import closing
from datetime import datetime
from pathlib import Path

import orjson
from kafka import TopicPartition

from tests.service.broker import Broker
from tests.service.deployment import Copy, Deployment
from tests.service.processes import get, samples

PARTITIONS = 4
KEY_COUNTS = (1_000, 10_000)
# Long enough for refits and a round of snapshots to count in the throughput.
THROUGHPUT_STEPS = 800
# The same at each number of keys, so that their figures compare, and past the warm-up.
SIZING_STEPS = 100
SPIKES, SPIKE_INTERVAL, BACKGROUND_RATE = 40, 0.15, 1000
SPIKE = 1e6

rng = random.Random(0)


def message(key: int, step: int, latency: float | None = None) -> tuple[bytes, bytes]:
    payload = {"ts": 1_700_000_000 + 60 * step, "latency_ms": latency or rng.gauss(40, 3)}
    return orjson.dumps(payload), b"host-%d" % key


def produce(deployment: Deployment, keys: int, steps: int) -> None:
    with deployment.producer(batch_size=1 << 18, linger_ms=200, metrics_enabled=False) as producer:
        for step in range(steps):
            for key in range(keys):
                producer.send(deployment.topic, *message(key, step), partition=key % PARTITIONS)


def start(deployment: Deployment, *options: str) -> Copy:
    return deployment.start("--session-timeout=3", *options)


def logged_at(event: dict) -> float:
    return datetime.fromisoformat(event["time"]).timestamp()


def wait_until_scored(copy: Copy, records: int) -> None:
    def is_done() -> bool:
        time.sleep(0.3)  # Scrapes should not be a load of their own.
        return copy.metric("records_total").get("scored") == records

    copy.wait_for(is_done, "the records")


def bare_rate(deployment: Deployment, records: int) -> float:
    """Records per second of a loop that only consumes and parses."""
    with deployment.consumer(isolation_level="read_committed", metrics_enabled=False) as consumer:
        consumer.assign([TopicPartition(deployment.topic, n) for n in range(PARTITIONS)])
        started, seen = time.perf_counter(), 0
        while seen < records:
            for batch in consumer.poll(timeout_ms=100).values():
                for item in batch:
                    orjson.loads(item.value)
                seen += len(batch)
        return records / (time.perf_counter() - started)


def throughput(deployment: Deployment) -> tuple[float, float]:
    """Records per second of the daemon, from its assignment to its last commit, and of the loop."""
    records = KEY_COUNTS[0] * THROUGHPUT_STEPS
    produce(deployment, KEY_COUNTS[0], THROUGHPUT_STEPS)
    bare = bare_rate(deployment, records)
    copy = start(deployment)
    wait_until_scored(copy, records)
    return records / (time.time() - logged_at(copy.events("assigned")[0])), bare


def alert_latencies(deployment: Deployment, keys: int) -> list[float]:
    """Seconds from producing a spike, among ordinary traffic, to reading its committed alert."""
    sent_at: dict[str, float] = {}
    latencies = []
    with (
        deployment.producer(linger_ms=0) as producer,
        deployment.consumer(isolation_level="read_committed") as consumer,
    ):
        alerts = TopicPartition(deployment.alerts_topic, 0)
        consumer.assign([alerts])
        consumer.seek(alerts, consumer.end_offsets([alerts])[alerts])
        for key in range(SPIKES + 20):  # The last rounds only wait for stragglers.
            round_ends = time.perf_counter() + SPIKE_INTERVAL
            for other in rng.sample(range(SPIKES, keys), int(BACKGROUND_RATE * SPIKE_INTERVAL)):
                ordinary = message(other, SIZING_STEPS)
                producer.send(deployment.topic, *ordinary, partition=other % PARTITIONS)
            if key < SPIKES:
                sent_at[f"host-{key}"] = time.perf_counter()
                spike = message(key, SIZING_STEPS, SPIKE)
                producer.send(deployment.topic, *spike, partition=key % PARTITIONS)
            while time.perf_counter() < round_ends:
                for item in consumer.poll(timeout_ms=10).get(alerts, []):
                    alert = orjson.loads(item.value)
                    if alert["value"] == SPIKE and alert["key"] in sent_at:
                        latencies.append(time.perf_counter() - sent_at.pop(alert["key"]))
    # A spike that falls within an episode of its key's raises no alert of its own.
    if len(sent_at) > SPIKES / 2:
        raise RuntimeError(f"{len(sent_at)} of {SPIKES} spikes raised no alert in time")
    return latencies


def restart(deployment: Deployment, *options: str) -> tuple[Copy, float]:
    """Kill the copy and start another; also the seconds from assignment to the last restore."""
    deployment.copies[-1].kill()
    copy = start(deployment, *options).wait_until_running(PARTITIONS)
    return copy, logged_at(copy.events("restored")[-1]) - logged_at(copy.events("assigned")[0])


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


def sizing(deployment: Deployment, keys: int) -> dict[str, float]:
    copy = start(deployment)
    produce(deployment, keys, SIZING_STEPS)
    wait_until_scored(copy, keys * SIZING_STEPS)
    latencies = alert_latencies(deployment, keys)
    memory = samples(get(copy.port, "/metrics")[1], "process_resident_memory_bytes")[""]
    copy, by_replay = restart(deployment, "--snapshot-interval=0")
    copy.wait_for(lambda: has_only_snapshots(deployment), "the snapshots")
    _, from_snapshots = restart(deployment)
    return {
        "Alert latency, median (ms)": 1000 * statistics.median(latencies),
        "Alert latency, worst (ms)": 1000 * max(latencies),
        "Resident memory (MB)": memory / 1e6,
        "Restore from snapshots (s)": from_snapshots,
        f"Restore by replaying {SIZING_STEPS} records a key (s)": by_replay,
    }


def main() -> None:
    with tempfile.TemporaryDirectory() as name, Broker(Path(name)) as broker:

        def measure(what, *arguments):
            print(f"Measuring {what.__name__}", *arguments, file=sys.stderr)
            with closing(Deployment(broker, Path(name), PARTITIONS)) as deployment:
                return what(deployment, *arguments)

        daemon, bare = measure(throughput)
        few, many = (measure(sizing, keys) for keys in KEY_COUNTS)

    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print(f"| | {KEY_COUNTS[0]:,} keys | {KEY_COUNTS[1]:,} keys | Ratio |\n|---|--:|--:|--:|")
    print(f"| Records per second, bare consume-and-parse loop | {bare:,.0f} | | |")
    print(f"| Records per second, daemon | {daemon:,.0f} | | {daemon / bare:.0%} of the loop |")
    for row in few:
        print(f"| {row} | {few[row]:,.1f} | {many[row]:,.1f} | {many[row] / few[row]:.1f} |")


if __name__ == "__main__":
    main()
