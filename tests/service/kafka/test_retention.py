"""The broker deletes the input, by age or by size, whether a restore needs it or not."""

import pytest
from kafka import TopicPartition
from kafka.admin import ConfigResource

from tests.service.processes import wait_for
from tests.service.streams import scan, stream

HOUR, DAY = 3600, 86_400
RECORDS = stream(n_keys=2, steps=600)
MISSED = "input was deleted too soon; going on without it"


def to_replay(deployment):
    checkpoint = deployment.checkpoint()
    return checkpoint["emitted"] - checkpoint["replay_from"]


def delete_before(deployment, offset):
    with deployment.broker.admin() as admin:
        admin.delete_records({TopicPartition(deployment.topic, 0): offset})


def test_history_that_is_about_to_expire_is_not_left_to_replay(deploy):
    deployment = deploy()
    deployment.send(RECORDS[:600], age=7 * DAY - HOUR)
    copy = deployment.consume()
    copy.wait_for(lambda: to_replay(deployment) == 0, "the snapshots")
    copy.kill()

    source, shorter = TopicPartition(deployment.topic, 0), {"retention.ms": str(6000 * DAY)}
    with deployment.broker.admin() as admin, deployment.consumer() as consumer:
        admin.alter_configs([ConfigResource("topic", deployment.topic, shorter)])
        wait_for(lambda: consumer.beginning_offsets([source])[source] == 600, "the deletion")
    deployment.send(RECORDS[600:])
    copy = deployment.consume()
    assert deployment.alerts() == scan(RECORDS) != []
    assert copy.events(MISSED) == []


def test_input_that_nears_the_limit_in_bytes_is_not_left_to_replay(deploy):
    deployment = deploy(**{"retention.bytes": "100000"})
    deployment.send(RECORDS[:100])
    copy = deployment.consume()
    assert to_replay(deployment) == 100
    deployment.send(RECORDS[100:])
    deployment.wait_until_consumed(copy)
    with deployment.broker.admin() as admin:
        (report,) = admin.describe_log_dirs({deployment.topic: [0]}, [deployment.broker.id])
    size = report["log_dirs"][0]["topics"][0]["partitions"][0]["partition_size"]
    assert size > 100_000
    assert to_replay(deployment) * size / len(RECORDS) < 50_000


def test_the_snapshot_interval_does_not_start_again_at_a_restore(deploy):
    deployment = deploy()
    deployment.send(RECORDS[:100], age=2 * HOUR)
    deployment.consume().kill()
    assert to_replay(deployment) == 100
    deployment.start("--session-timeout=3").wait_until_running(1)
    assert to_replay(deployment) == 0


@pytest.mark.parametrize(("oldest", "forgotten", "unscored"), [(500, 100, 0), (900, 400, 100)])
def test_a_restore_goes_on_without_input_that_is_gone(deploy, oldest, forgotten, unscored):
    deployment = deploy()
    deployment.send(RECORDS[:400])
    deployment.consume().terminate()  # which leaves snapshots
    deployment.send(RECORDS[400:800])
    deployment.consume().kill()  # which leaves records to replay
    before = deployment.alerts()
    deployment.send(RECORDS[800:])
    delete_before(deployment, oldest)
    copy = deployment.consume()

    (event,) = copy.events(MISSED)
    assert (event["offset"], event["forgotten"], event["unscored"]) == (400, forgotten, unscored)
    assert copy.metric("missed_records_total") == {"": oldest - 400}
    # The monitors have seen all but the gap, and alert only on what no owner had before.
    first_new = (max(oldest, 800) - (oldest - 400)) // 2
    after = [a for a in scan(RECORDS[:400] + RECORDS[oldest:]) if a["index"] >= first_new]
    assert after != [] != before
    assert sorted(deployment.alerts(), key=str) == sorted(before + after, key=str)
