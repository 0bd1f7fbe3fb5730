"""A broker stops at the worst moment: when alerts are sent, and their transaction has not ended.

The brokers are real. The worker runs in this process only so that the moment can be chosen.
"""

import threading
from contextlib import ExitStack

import pytest
from kafka import errors

from streamapt.service.kafka.patches import Producer
from streamapt.service.kafka.topics import prepare_topics
from streamapt.service.kafka.worker import Shared, Worker
from streamapt.service.kafka.writer import connect_writer
from streamapt.service.metrics.collector import Metrics
from streamapt.service.paging.pager import Pager
from tests.service.broker import Broker
from tests.service.processes import wait_for
from tests.service.streams import scan, stream

KEYS = 2
# Few enough for one transaction, so that no later alert can make up for a lost marker.
RECORDS = stream(KEYS, steps=240)


@pytest.fixture(scope="module")
def expected():
    alerts = scan(RECORDS)
    assert alerts
    return alerts


@pytest.fixture(scope="module")
def second(broker, tmp_path_factory):
    """A broker that can stop while the first goes on coordinating groups and transactions."""
    with broker.admin() as admin:
        wait_for(lambda: has_coordinators(admin), "the first broker to hold the internal topics")
    with Broker(tmp_path_factory.mktemp("second"), cluster=broker.cluster) as running:
        yield running
        running.stop()  # Unlike a kill, this takes it out of the cluster at once.


def has_coordinators(admin):
    for ask in admin.describe_groups, admin.describe_transactions:
        try:
            ask(["none"])
        except errors.RetriableError:
            return False
        except errors.TransactionalIdNotFoundError:
            pass
    return True


@pytest.fixture
def run(monkeypatch):
    """Runs a worker until the input is consumed, with `mishap` in place of one producer call."""

    def run(deployment, call, mishap):
        real_send, real_call = Producer.send, getattr(Producer, call)
        sent_alerts, happened = threading.Event(), threading.Event()

        def send(producer, topic, *args):
            if topic == deployment.alerts_topic:
                sent_alerts.set()
            return real_send(producer, topic, *args)

        def intercept(producer, *args):
            if sent_alerts.is_set() and not happened.is_set():
                happened.set()
                return mishap(producer, lambda: real_call(producer, *args))
            return real_call(producer, *args)

        deployment.send(RECORDS)
        monkeypatch.setattr(Producer, "send", send)
        monkeypatch.setattr(Producer, call, intercept)
        settings = deployment.settings()
        prepare_topics(settings)
        writer = cleanup.enter_context(connect_writer(settings))
        metrics = Metrics()
        pager = Pager(settings.paging, metrics.registry)
        worker = Worker(Shared(settings, metrics, writer, pager), 0, lambda: True)
        worker.start()
        cleanup.callback(worker.join)
        cleanup.callback(worker.stopping.set)
        # It publishes its keys once it knows of a commit that has their records.
        wait_for(lambda: worker.failure or worker.status.keys == KEYS, "the commit")
        assert worker.failure is None
        assert happened.is_set()

    with ExitStack() as cleanup:
        yield run


@pytest.mark.parametrize("call", ["send_offsets_to_transaction", "commit_transaction"])
def test_a_commit_goes_on_when_its_coordinator_is_back(deploy, broker, run, expected, call, caplog):
    def restart_the_broker(producer, proceed):
        broker.stop()
        starting = threading.Thread(target=broker.start)
        starting.start()
        proceed()
        starting.join()

    deployment = deploy()
    run(deployment, call, restart_the_broker)
    assert deployment.alerts() == expected
    assert "going back to the last commit" not in caplog.messages


@pytest.mark.parametrize(
    ("offline", "outcome", "owner_fails"),
    [
        ("state_topic", "commit", True),
        ("alerts_topic", "commit", True),
        ("alerts_topic", "commit", False),
        ("alerts_topic", "abort", True),
    ],
)
def test_a_transaction_ends_while_a_partition_is_offline(
    deploy, broker, second, run, expected, offline, outcome, owner_fails
):
    deployment = deploy()
    for topic in "alerts_topic", "dead_letter_topic", "state_topic":
        config = {"cleanup.policy": "compact" if topic == "state_topic" else "delete"}
        host = second if topic == offline else broker
        deployment.create_topic(getattr(deployment, topic), 1, config, on=[host])

    def end_without_the_second_broker(producer, commit):
        second.stop()
        try:
            # The coordinator aborts in the same way, when a transaction has timed out.
            commit() if outcome == "commit" else producer.abort_transaction()
        finally:
            second.start()
        if owner_fails:
            raise errors.KafkaError("the outcome never reached the owner")

    run(deployment, "commit_transaction", end_without_the_second_broker)
    assert deployment.alerts() == expected


def test_an_offline_dead_letter_partition_holds_up_only_its_own_letters(
    deploy, broker, second, expected
):
    deployment = deploy()
    with broker.admin() as admin:
        topic = {"assignments": {0: [second.id], 1: [broker.id]}}
        admin.create_topics({deployment.dead_letter_topic: topic}, wait_for_metadata=True)
    for name, policy in (deployment.alerts_topic, "delete"), (deployment.state_topic, "compact"):
        deployment.create_topic(name, 1, {"cleanup.policy": policy})
    to_second, to_first = ("a", b"junk"), ("d", b"junk")  # by the hashes of their keys

    deployment.send([to_second])
    copy = deployment.consume()
    second.stop()
    try:
        deployment.send([*RECORDS[:KEYS], to_first])
        deployment.wait_until_consumed(copy)
        copy.terminate()
        deployment.send(RECORDS[KEYS:])
        copy = deployment.consume()
        assert deployment.alerts() == expected
        deployment.send([to_second])
    finally:
        second.start()
    deployment.wait_until_consumed(copy)
    letters = deployment.read(deployment.dead_letter_topic)
    assert sorted((m.partition, m.key) for m in letters) == [(0, b"a"), (0, b"a"), (1, b"d")]
