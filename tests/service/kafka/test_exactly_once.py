"""Through each kind of fault, the committed alerts are those of `scan`, each exactly once."""

import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from itertools import islice

import pytest
from kafka.admin import ConfigResource

from tests.service.broker import Broker, Cluster
from tests.service.deployment import Deployment, encode
from tests.service.processes import PATIENCE, get, wait_for
from tests.service.streams import endless, scan

KEYS, PARTITIONS = 100, 4
OPTIONS = "--silence=200", "--resolved"


class Traffic:
    """Produces all through a test, so that every fault finds work in flight."""

    def __init__(self, deployment):
        self.deployment = deployment
        self._source = endless(KEYS)
        self._records = self._steps(130)  # past the warm-up
        self._junk = []
        self._done = threading.Event()
        deployment.send(self._records)
        self._feeding = ThreadPoolExecutor(1).submit(self._feed)

    def start(self, snapshot_interval=5, session_timeout=3):
        # Some snapshots are written, and yet every restore has something to replay.
        times = f"--session-timeout={session_timeout}", f"--snapshot-interval={snapshot_interval}"
        return self.deployment.start(*times, *OPTIONS)

    def stop(self):
        self._done.set()
        self._feeding.result()

    def check(self, copy):
        """Let `copy` prove that it goes on, and then compare all that was ever committed."""
        wait_for_alerts(copy)
        self.stop()
        deployment = self.deployment
        deployment.wait_until_consumed(copy)
        expected = scan(self._records, *OPTIONS)
        print(f"{len(self._records)} records, {len(expected)} alerts, {len(self._junk)} junk")
        assert len({alert["key"] for alert in expected}) > KEYS / 4
        assert ["silence"] in [alert.get("views") for alert in expected]
        assert "resolved" in [alert["kind"] for alert in expected]
        assert deployment.alerts() == expected
        dead_letters = deployment.read(deployment.dead_letter_topic)
        assert sorted(message.value for message in dead_letters) == sorted(self._junk)

    def _steps(self, count):
        """Whole ones. At any time, one key in twenty is away for ten minutes."""
        numbered = enumerate(islice(self._source, count * KEYS))
        return [record for n, record in numbered if (record[1]["ts"] // 600 + n) % 20]

    def _feed(self):
        topic, sent = self.deployment.topic, []
        with self.deployment.producer(delivery_timeout_ms=PATIENCE * 1000) as producer:
            while not self._done.wait(0.2):
                for key, payload in self._steps(1):
                    self._records.append((key, payload))
                    sent.append(producer.send(topic, encode(payload), key.encode()))
                self._junk.append(b"junk %d" % len(self._junk))
                sent.append(producer.send(topic, self._junk[-1], self._junk[-1]))
            for future in sent:
                future.get(PATIENCE)


def wait_for_alerts(copy):
    def committed():
        return sum(copy.metric("alerts_total").values())

    before = committed()
    copy.wait_for(lambda: committed() > before, "another alert")


@pytest.fixture
def traffic(deploy):
    traffic = Traffic(deploy(PARTITIONS))
    yield traffic
    traffic.stop()


def test_twenty_sigkills(traffic):
    rng = random.Random()
    for kill in range(20):
        copy = traffic.start(session_timeout=1)  # which the next copy has to wait out
        if kill % 4 == 3:  # while fencing or restoring
            copy.wait_for(lambda copy=copy: copy.events("assigned"), "an assignment")
            time.sleep(rng.uniform(0, 0.5))
        else:
            copy.wait_for(lambda copy=copy: copy.events("restored"), "a restore")
            time.sleep(rng.uniform(0, 2))
        assert copy.process.poll() is None
        copy.kill()
    traffic.check(traffic.start().wait_until_running(PARTITIONS))


@pytest.mark.fresh_processes
def test_a_second_copy_joins_and_leaves(traffic):
    first = traffic.start().wait_until_running(PARTITIONS)
    second = traffic.start().wait_until_running(2)
    first.wait_until_running(2)
    assert sorted([*first.metric("keys"), *second.metric("keys")]) == ["0", "1", "2", "3"]
    wait_for_alerts(second)
    second.terminate()
    traffic.check(first.wait_until_running(PARTITIONS))


def test_a_copy_is_frozen_past_its_timeout_and_resumes(traffic):
    first, second = traffic.start(), traffic.start()
    first.wait_until_running(2)
    second.wait_until_running(2)
    wait_for_alerts(first)
    first.process.send_signal(signal.SIGSTOP)
    wait_for_alerts(second.wait_until_running(PARTITIONS))
    first.process.send_signal(signal.SIGCONT)
    second.wait_until_running(2)
    traffic.check(first.wait_until_running(2))


def test_the_broker_restarts(traffic, broker):
    copy = traffic.start().wait_until_running(PARTITIONS)
    wait_for_alerts(copy)
    broker.stop()
    try:
        assert get(copy.port, "/healthz")[0] == 200
    finally:
        broker.start()
    traffic.check(copy.wait_until_running(PARTITIONS))


def test_a_replicated_cluster_restarts_broker_by_broker(kafka_installed, tmp_path_factory):
    new = tmp_path_factory.mktemp
    cluster = Cluster(new("cluster"), replicas=2)
    with (
        Broker(new("first"), cluster=cluster) as first,
        Broker(new("second"), cluster=cluster) as second,
        closing(Deployment(first, new("logs"), PARTITIONS, on=[first, second])) as deployment,
        ExitStack() as cleanup,
    ):
        traffic = Traffic(deployment)
        cleanup.callback(traffic.stop)
        copy = traffic.start().wait_until_running(PARTITIONS)
        first.stop()
        wait_for_alerts(copy)  # The daemon was only told of the broker that is now away.
        first.start()
        wait_for(lambda: all_replicas_are_in_sync(second), "the first broker to catch up")
        second.stop()
        second.start()
        traffic.check(copy.wait_until_running(PARTITIONS))


def all_replicas_are_in_sync(broker):
    with broker.admin() as admin:
        partitions = [p for topic in admin.describe_topics() for p in topic["partitions"]]
    return all(len(p["isr_nodes"]) == len(p["replica_nodes"]) for p in partitions)


def test_the_state_topic_is_compacted(traffic, broker):
    deployment = traffic.deployment
    copy = traffic.start(snapshot_interval=2).wait_until_running(PARTITIONS)
    eager = {"segment.ms": "1000", "min.cleanable.dirty.ratio": "0.01"}
    with broker.admin() as admin:
        admin.alter_configs([ConfigResource("topic", deployment.state_topic, eager)])

    def has_lost_every_first_message():
        # Each partition begins with a checkpoint, which only compaction can remove.
        return all(message.offset > 0 for message in deployment.read(deployment.state_topic))

    wait_for(has_lost_every_first_message, "compaction", interval=1)
    copy.kill()
    traffic.check(traffic.start().wait_until_running(PARTITIONS))
