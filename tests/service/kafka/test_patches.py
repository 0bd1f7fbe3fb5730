"""Each fault of kafka-python that `patches.py` mends, shown without its mend and then with it.

When the first half of a test fails, the fault is gone, and its mend should go too.
"""

import json
import signal
import socket
import threading
from contextlib import closing, suppress

import pytest
from kafka import KafkaAdminClient, KafkaProducer, TopicPartition, errors
from kafka.admin import TransactionState
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor
from kafka.net.compat import KafkaNetClient
from kafka.record import MemoryRecords, memory_records
from kafka.record.default_records import DefaultRecordBatch
from kafka.structs import MemberState

from streamapt.service.kafka import clients, group, patches
from streamapt.service.kafka.reader import Reader
from tests.service.processes import PATIENCE, wait_for
from tests.service.streams import scan, stream


@pytest.fixture(autouse=True)
def unmended_batches(monkeypatch):
    monkeypatch.setattr(memory_records, "DefaultRecordBatch", DefaultRecordBatch)


@pytest.fixture
def dead_port():
    """One that is ours, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield holder.getsockname()[1]


def transactional(kind, deployment):
    name = f"{deployment.topic}-{kind.__name__}"
    producer = kind(bootstrap_servers=deployment.broker.address, transactional_id=name)
    producer.init_transactions()
    producer.partitions_for(deployment.topic)
    producer.begin_transaction()
    return producer


def test_an_empty_control_batch(deploy, broker):
    eager = {"segment.ms": "1", "delete.retention.ms": "1", "min.cleanable.dirty.ratio": "0"}
    deployment, records = deploy(**{"cleanup.policy": "compact"}, **eager), stream(1, steps=400)
    # The cleaner keeps an emptied marker if it is all there is of its producer's latest epoch.
    with closing(transactional(patches.Producer, deployment)) as producer:
        producer.send(deployment.topic, b"{}", b"other").get(PATIENCE)
        transactional(patches.Producer, deployment).close()  # which aborts, in a new epoch

    def has_empty_marker():
        deployment.send([("other", {})])  # The cleaner needs something new to clean.
        try:
            log = MemoryRecords(min(broker.data.glob(f"{deployment.topic}-0/*.log")).read_bytes())
        except (FileNotFoundError, ValueError):  # It is swapping the segments.
            return False
        return any(b.is_control_batch and not b.records_count for b in iter(log.next_batch, None))

    wait_for(has_empty_marker, "the cleaner", interval=0.3)
    with pytest.raises(RuntimeError, match="StopIteration"):
        deployment.read(deployment.topic)

    deployment.send((f"{n}", payload) for n, (_, payload) in enumerate(records))
    deployment.consume("--key=host")
    assert deployment.alerts() == scan(records) != []


class NotUtf8(str):
    """A header name as a producer in another language may write it."""

    def encode(self, *_):
        return b"trace\xff\xfe"


@pytest.mark.parametrize("codec", [None, "gzip"])
def test_a_header_name_that_is_not_utf8(deploy, codec):
    deployment, records = deploy(), stream(n_keys=1, steps=400)
    with deployment.producer(compression_type=codec) as producer:
        for n, (key, payload) in enumerate(records):
            headers = [("fine", b"1"), (NotUtf8(), b"2")] if n % 7 == 3 else []
            producer.send(deployment.topic, json.dumps(payload).encode(), key.encode(), headers)
    with pytest.raises(errors.CorruptRecordError):
        deployment.read(deployment.topic)

    copy = deployment.consume()
    copy.wait_for(lambda: copy.metric("records_total")["scored"] == len(records), "every record")
    assert deployment.alerts() == scan(records) != []


def test_a_constructor_that_finds_no_broker(dead_port):
    config = {"bootstrap_servers": f"127.0.0.1:{dead_port}", "bootstrap_timeout_ms": 100}
    before, networks = set(threading.enumerate()), []

    def network(**options):
        networks.append(KafkaNetClient(**options))
        return networks[0]

    with pytest.raises(errors.KafkaTimeoutError):
        KafkaAdminClient(**config, kafka_client=network)
    with closing(networks[0]):
        assert set(threading.enumerate()) - before

    with pytest.raises(errors.KafkaTimeoutError):
        patches.construct(KafkaAdminClient, **config)
    assert set(threading.enumerate()) <= before


def test_all_known_brokers_have_moved(deploy, broker, dead_port):
    def ask_after_the_move(admin):
        manager = admin._manager
        for node in manager.cluster.brokers():
            node.port = dead_port
            manager.run(manager.close, node.node_id)
        for _ in range(30):
            with suppress(errors.KafkaError):
                return admin.describe_topics([deployment.topic])
        return None

    deployment = deploy()
    with broker.admin() as admin:
        assert not ask_after_the_move(admin)
    with clients.admin(deployment.settings()) as admin:
        assert ask_after_the_move(admin)


def test_a_dead_address_among_the_brokers_is_not_preferred(deploy, broker, dead_port):
    deployment = deploy()
    settings = deployment.settings(brokers=f"127.0.0.1:{dead_port},{broker.address}")
    with clients.admin(settings) as admin:
        assert {admin._manager.least_loaded_node() for _ in range(50)} == {broker.id}


def test_corrupt_records_of_one_partition_among_many(deploy, broker):
    deployment = deploy(2)
    sources = [TopicPartition(deployment.topic, n) for n in range(2)]
    with deployment.producer() as producer:
        producer.send(deployment.topic, b"sound", partition=0).get(PATIENCE)
        with min(broker.data.glob(f"{deployment.topic}-0/*.log")).open("r+b") as log:
            log.seek(log.read().index(b"sound"))
            log.write(b"rotte")
        with pytest.raises(errors.CorruptRecordError) as raised:
            deployment.read(deployment.topic)
        assert all(isinstance(detail, str) for detail in raised.value.args)
        assert not vars(raised.value)

        reader = Reader(deployment.settings())
        with reader.follow(sources[1], 0) as sound, reader.follow(sources[0], 0) as corrupt:
            with pytest.raises(errors.CorruptRecordError):
                wait_for(lambda: corrupt.poll()[0], "the error")
            producer.send(deployment.topic, b"1", partition=1)
            assert [m.value for m in wait_for(lambda: sound.poll()[0], "the message")] == [b"1"]
    with broker.admin() as admin:  # It would spoil the broker's next recovery.
        admin.delete_topics([deployment.topic])


def test_the_position_of_one_partition_among_many(deploy, monkeypatch):
    deployment, visited = deploy(3), set()
    partitions = [TopicPartition(deployment.topic, n) for n in range(3)]
    with deployment.consumer() as consumer:
        consumer.assign(partitions)
        for partition in partitions:
            consumer.seek(partition, 7)
        monkeypatch.setattr(consumer._cluster, "leader_epoch_for_partition", visited.add)
        assert patches.position(consumer, partitions[0]) == 7
        assert not visited
        assert consumer.position(partitions[0]) == 7
        assert visited == set(partitions)


def test_a_join_that_a_poll_left_unfinished(deploy):
    deployment = deploy()
    with group.join(deployment.settings()) as member:
        wait_for(lambda: member.poll(is_busy=True) or member.partitions, "a partition")
        coordinator = member._consumer._coordinator
        coordinator.state, coordinator.rejoining = MemberState.REBALANCING, True
        assert not coordinator.need_rejoin()
        wait_for(lambda: member.poll(is_busy=True) or member.is_stable, "the join")


@pytest.mark.parametrize(("forget", "claims"), [(lambda _: None, 1), (patches.Assignor.forget, 0)])
def test_what_an_evicted_member_claims(deploy, monkeypatch, forget, claims):
    deployment, claimed = deploy(), []

    def metadata(assignor, topics):
        subscription = CooperativeStickyAssignor.metadata(assignor, topics)
        claimed.append(len(subscription.owned_partitions))
        return subscription

    monkeypatch.setattr(patches.Assignor, "forget", forget)
    with group.join(deployment.settings("--session-timeout=1")) as member:
        wait_for(lambda: member.poll(is_busy=True) or member.partitions, "a partition")
        monkeypatch.setattr(patches.Assignor, "metadata", metadata)
        member._consumer._coordinator.reset_generation()  # as its next heartbeat would
        wait_for(lambda: member.poll(is_busy=True) or claimed, "the next join")
    assert claimed[0] == claims


def test_a_producer_whose_broker_does_not_answer(deploy, broker):
    deployment = deploy()
    plain, mended = (transactional(kind, deployment) for kind in (KafkaProducer, patches.Producer))
    broker.process.send_signal(signal.SIGSTOP)
    try:
        for producer in plain, mended:
            producer.config["max_block_ms"] = 50
            producer.send(deployment.topic, b"1")
        committing = threading.Thread(target=plain.commit_transaction)
        committing.start()
        committing.join(1)
        assert committing.is_alive()
        with pytest.raises(errors.KafkaTimeoutError):
            plain.close(timeout=0)
        assert plain._sender.is_alive()

        with pytest.raises(errors.KafkaTimeoutError):
            mended.commit_transaction()
        mended.close()
        wait_for(lambda: not mended._sender.is_alive(), "the producer's thread to end")
    finally:
        broker.process.send_signal(signal.SIGCONT)
    committing.join(PATIENCE)
    plain.close()


def test_a_transaction_with_no_records(deploy, broker):
    def reaches_the_broker(producer):
        name = producer.config["transactional_id"]
        with closing(producer), broker.admin() as admin:
            producer.commit_transaction()
            return admin.describe_transactions([name])[name].state != TransactionState.EMPTY

    deployment = deploy()
    assert not reaches_the_broker(transactional(KafkaProducer, deployment))
    mended = transactional(patches.Producer, deployment)
    mended.add_to_transaction([TopicPartition(deployment.topic, 0)])
    assert reaches_the_broker(mended)
