"""The daemon against the real broker: its input, its limits, and what it refuses."""

import json
import random
import subprocess
import sys
import time
import uuid
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
from kafka import ConsumerRebalanceListener, OffsetAndMetadata, TopicPartition, errors
from kafka.coordinator.assignors.cooperative_sticky import CooperativeStickyAssignor

from streamapt import Monitor
from streamapt.service.keys.monitors import encode_alert
from tests.guides import follow
from tests.service.broker import PASSWORD, USER
from tests.service.deployment import Copy
from tests.service.processes import PATIENCE, get, wait_for
from tests.service.streams import scan, stream

ROOT = Path(__file__).parents[3]


def outcomes(copy, total):
    copy.wait_for(lambda: sum(copy.metric("records_total").values()) >= total, "the counts")
    return {name: count for name, count in copy.metric("records_total").items() if count}


def test_every_codec_with_the_key_in_a_field(deploy):
    deployment, records = deploy(), stream(n_keys=5, steps=400)
    for n, codec in enumerate([None, "gzip", "snappy", "lz4", "zstd"]):
        batch = [("ignored", payload) for _, payload in records[400 * n : 400 * (n + 1)]]
        deployment.send(batch, compression_type=codec)
    deployment.consume("--key=host", "--value=cpu.load", "--time=ts")
    assert deployment.alerts() == scan(records) != []


def test_bare_numbers_take_the_key_and_the_time_of_their_message(deploy):
    deployment, monitors, expected = deploy(), {None: Monitor(), "\\xff": Monitor()}, []
    start = int(time.time()) - 86_400  # within the topic's retention
    with deployment.producer() as producer:
        for raw, key in ((None, None), (b"\xff", "\\xff")):
            for n, (_, payload) in enumerate(stream(n_keys=1, steps=400)):
                load, at = payload["cpu"]["load"], start + 60.0 * n
                producer.send(deployment.topic, b"%r" % load, raw, timestamp_ms=int(1000 * at))
                alerts = monitors[key].update({"value": load}, at).alerts
                expected += [json.loads(encode_alert(key, alert)) for alert in alerts]
    deployment.consume()
    assert deployment.alerts() == expected != []


@pytest.mark.fresh_processes
def test_categories(deploy):
    deployment, rng = deploy(), random.Random(0)
    codes = [*rng.choices([200, 404], [9, 1], k=1500), *[503] * 100]
    records = [("a", {"host": "a", "ts": n, "status": code}) for n, code in enumerate(codes)]
    deployment.send(records[:1000])
    deployment.consume("--categorical=status").terminate()
    deployment.send(records[1000:])
    deployment.consume("--categorical=status")
    alerts = deployment.alerts()
    assert alerts == scan(records, "--categorical=status")
    assert "503" in {alert["value"] for alert in alerts}


@pytest.mark.parametrize(("field", "is_warned"), [("cpu.laod", True), ("cpu.load", False)])
def test_a_value_that_no_record_has_is_warned_of(deploy, field, is_warned):
    deployment = deploy()
    deployment.send([*stream(n_keys=1, steps=400), ("other", {"note": "no number"})])
    copy = deployment.consume(f"--value={field}")
    copy.terminate()
    warnings = copy.events("no record so far has a value to watch; check --value and --categorical")
    assert bool(warnings) == is_warned


def test_bad_records_become_dead_letters_and_stall_nothing(deploy):
    deployment, records = deploy(**{"max.message.bytes": "4000000"}), stream(n_keys=1, steps=400)
    bad = [
        ("undecodable", "host-0", b"\xff{not json"),
        ("undecodable", None, b""),
        ("oversized", "host-0", b'{"x": "%s"}' % (b"x" * (1 << 20))),
        ("too_deep", "host-0", b"[" * 100_000),
        ("bad_time", "host-0", b'{"ts": "soon", "x": 1}'),
        ("bad_key", "k" * 1_200_000, b"1"),
    ]
    others = [("host-0", None), ("other", {"note": "no number"})]
    messages = [*records[:200], *[message[1:] for message in bad], *others, *records[200:]]
    deployment.send(messages, max_request_size=4_000_000)
    copy = deployment.consume()

    assert deployment.alerts() == scan(records) != []
    letters = deployment.read(deployment.dead_letter_topic)
    for offset, (letter, (reason, _, value)) in enumerate(zip(letters, bad, strict=True), 200):
        headers = {name.removeprefix("streamapt."): text.decode() for name, text in letter.headers}
        assert headers.pop("error")
        assert headers == {
            "topic": deployment.topic,
            "partition": "0",
            "offset": str(offset),
            "bytes": str(len(value)),
            "reason": reason,
        }
        assert letter.value == value[: 512 * 1024]
    assert outcomes(copy, len(messages)) == {
        "scored": 400,
        "tombstone": 1,
        "no_values": 1,
        "undecodable": 2,
        **dict.fromkeys(["oversized", "too_deep", "bad_time", "bad_key"], 1),
    }


def test_aborted_input_is_not_read_and_leaves_no_lag(deploy):
    deployment = deploy()
    with deployment.producer(transactional_id=deployment.topic) as producer:
        producer.init_transactions()
        for finish in (producer.commit_transaction, producer.abort_transaction):
            producer.begin_transaction()
            producer.send(deployment.topic, b"1").get(PATIENCE)
            finish()
    copy = deployment.consume()
    assert outcomes(copy, 1) == {"scored": 1}
    copy.wait_for(lambda: copy.metric("lag_records") == {"0": 0}, "no lag")


def test_the_key_limit_is_visible_and_survives_a_crash(deploy):
    deployment, options = deploy(), ["--max-keys=2", "--key-idle=100"]
    deployment.send((key, {"ts": 0, "x": 1}) for key in "abc")
    copy = deployment.consume(*options)
    assert outcomes(copy, 3) == {"scored": 2, "key_limit": 1}
    assert copy.metric("key_limit_used_ratio") == {"0": 1}
    copy.kill()

    # Only b is idle by the time d comes, so there is room for d and none for e.
    deployment.send(
        (key, {"ts": ts, "x": 1}) for key, ts in zip("ade", [90, 150, 150], strict=True)
    )
    copy = deployment.consume(*options)
    assert outcomes(copy, 3) == {"scored": 2, "key_limit": 1}
    assert (copy.metric("keys"), copy.metric("expired_keys_total")) == ({"0": 2}, {"": 1})
    letters = deployment.read(deployment.dead_letter_topic)
    assert [letter.key for letter in letters] == [b"c", b"e"]


def test_a_snapshot_larger_than_the_brokers_message_limit(deploy):
    deployment, rng = deploy(), random.Random(0)
    records = [
        ("a", {"host": "a", "ts": n, **{f"f{i}": rng.gauss() for i in range(150)}})
        for n in range(1100)
    ]
    records[-20][1]["f7"] = 1e6
    deployment.send(records[:1000])
    deployment.consume().terminate()
    state = {message.key: message.value for message in deployment.read(deployment.state_topic)}
    assert sum(map(len, state.values())) > 1.1 * 2**20

    with deployment.broker.admin() as admin:  # so that only the snapshot can explain the result
        admin.delete_records({TopicPartition(deployment.topic, 0): 1000})
    deployment.send(records[1000:])
    deployment.consume()
    alerts = deployment.alerts()
    assert alerts == scan(records)
    assert 1080 in {alert["index"] for alert in alerts}


def test_changed_options_repeat_and_lose_no_alert(deploy):
    deployment, records = deploy(), stream(n_keys=4, steps=900)
    parts = records[:1200], records[1200:2000], records[2000:2800], records[2800:]
    deployment.send(parts[0])
    deployment.consume().terminate()  # which leaves snapshots
    deployment.send(parts[1])
    deployment.consume().kill()  # which leaves records to replay
    before = deployment.alerts()

    # This alpha would have raised many more alerts on the records that are replayed.
    deployment.send(parts[2])
    deployment.consume("--alpha=0.05").terminate()
    after = deployment.alerts()
    assert [alert for alert in after if alert["index"] < 500] == before != []
    assert any(500 <= alert["index"] < 550 for alert in after), "there was a new warm-up"

    window = f"--window={2 * Monitor().options['window']}"
    error = deployment.start(window).error()
    assert "window" in error
    assert "--state-topic" in error

    deployment.send(parts[3])
    deployment.consume(window, f"--state-topic={deployment.state_topic}-2")
    fresh = scan(parts[3], window)
    assert sorted(deployment.alerts(), key=str) == sorted(after + fresh, key=str)


def test_a_group_reset_to_the_end_of_an_open_transaction_starts_there(deploy):
    deployment, records = deploy(), stream(n_keys=1, steps=800)
    source = TopicPartition(deployment.topic, 0)
    deployment.send(records[:400])
    # It stays open through two starts, however slow they are.
    lasting = {"transactional_id": deployment.topic, "transaction_timeout_ms": 2000 * PATIENCE}
    with deployment.producer(**lasting) as upstream:
        upstream.init_transactions()
        upstream.begin_transaction()
        upstream.send(deployment.topic, b"1").get(PATIENCE)
        with deployment.consumer(group_id=deployment.group) as tool:
            tool.commit({source: OffsetAndMetadata(tool.end_offsets([source])[source])})
        for _ in "without a checkpoint", "with one":
            copy = deployment.start().wait_until_running(1)
            assert [event["offset"] for event in copy.events("restored")] == [401]
            copy.terminate()
        upstream.commit_transaction()
    deployment.send(records[400:])
    deployment.consume()
    assert deployment.alerts() == scan(records[400:]) != []


def test_a_topic_that_gains_an_id_is_the_same_and_one_with_another_id_is_not(deploy):
    deployment, records = deploy(), stream(n_keys=1, steps=400)

    def store_id(topic_id):
        checkpoint = json.dumps(deployment.checkpoint() | {"topic_id": topic_id})
        with deployment.producer() as producer:
            producer.send(deployment.state_topic, checkpoint.encode(), b"checkpoint").get(PATIENCE)

    deployment.send(records[:200])
    deployment.consume().terminate()
    real_id = deployment.checkpoint()["topic_id"]
    store_id("None")  # as every release writes it, when the broker gives none
    deployment.send(records[200:])
    deployment.consume().terminate()
    assert deployment.alerts() == scan(records) != []
    assert deployment.checkpoint()["topic_id"] == real_id

    store_id(str(uuid.uuid4()))
    assert "deleted and created again" in deployment.start().error()


class Halt(ConsumerRebalanceListener):
    """Ends the poll in which a partition is revoked, before it can start the second round."""

    def on_partitions_assigned(self, assigned):
        pass

    def on_partitions_revoked(self, revoked):
        if not hasattr(self, "revoked"):
            self.revoked = revoked
            raise InterruptedError


def test_a_copy_is_not_ready_between_the_rounds_of_a_rebalance(deploy):
    deployment, halt = deploy(2), Halt()
    strategy = {"partition_assignment_strategy": [CooperativeStickyAssignor]}
    with deployment.consumer(
        group_id=deployment.group, heartbeat_interval_ms=200, **strategy
    ) as other:

        def poll_until(condition):
            def holds():
                with suppress(errors.KafkaError):
                    other.poll(timeout_ms=1000)
                return condition()

            wait_for(holds, "the group", interval=0)

        other.subscribe([deployment.topic], listener=halt)
        poll_until(lambda: len(other.assignment()) == 2)
        copy = deployment.start()
        poll_until(lambda: hasattr(halt, "revoked"))
        copy.wait_for(lambda: "not in the" not in get(copy.port, "/readyz")[1], "the first round")
        assert get(copy.port, "/readyz") == (503, "the group is still moving partitions\n")
        poll_until(lambda: get(copy.port, "/readyz")[0] == 200)
        assert list(copy.metric("restore_progress_ratio").values()) == [1]
        assert copy.metric("input_partitions") == {"": 2}


def test_the_state_topic_grows_with_the_input(deploy):
    deployment = deploy()
    copy = deployment.start().wait_until_running(1)
    with deployment.broker.admin() as admin:
        admin.create_partitions({deployment.topic: 3})
    copy.wait_until_running(3)
    assert {message.partition for message in deployment.read(deployment.state_topic)} == {0, 1, 2}


def test_a_missing_topic_is_an_error(deploy):
    assert "'absent' does not exist" in deploy().start("--topic=absent").error()


@pytest.mark.parametrize(
    ("config", "complaint"),
    [
        ({"cleanup.policy": "delete"}, "needs cleanup.policy=compact"),
        ({"cleanup.policy": "compact", "max.message.bytes": "1000"}, "max.message.bytes=1000"),
    ],
)
def test_an_unfit_state_topic_is_an_error(deploy, config, complaint):
    deployment = deploy()
    deployment.create_topic(deployment.state_topic, 1, config)
    assert complaint in deployment.start().error()


def test_scram_over_tls(deploy, broker):
    deployment, records = deploy(), stream(n_keys=2, steps=300)
    deployment.send(records)
    login = ["--sasl-mechanism=SCRAM-SHA-512", f"--sasl-username={USER}"]
    trust = f"--tls-ca={broker.certificate}"
    right = {"brokers": broker.secure_address, "STREAMAPT_SASL_PASSWORD": PASSWORD}

    refused = deployment.start(trust, *login, **right | {"STREAMAPT_SASL_PASSWORD": "not-it"})
    distrustful = deployment.start("--tls", *login, **right)
    copy = deployment.consume(trust, *login, **right)

    assert deployment.alerts() == scan(records) != []
    assert f"authentication failed for user {USER!r}; check the password" in refused.error()
    assert "certificate verify failed" in distrustful.error()
    assert "not-it" not in refused.log
    assert PASSWORD not in copy.log + distrustful.log + get(copy.port, "/metrics")[1]


def test_the_guide_to_running_on_kafka(broker, tmp_path):
    def serve(arguments):
        copy = Copy(arguments[0], arguments[1:], tmp_path / "serve.log", {})
        stack.callback(copy.kill)
        copy.wait_until_running(1)
        return ""

    with ExitStack() as stack:
        (alert,) = follow("run-on-kafka", {"127.0.0.1:9092": broker.address}, serve)
    assert alert.startswith("web-2 | point | latency is 900,")


def test_the_example(broker):
    command = [sys.executable, ROOT / "examples" / "kafka_to_prometheus.py", broker.address]
    done = subprocess.run(command, capture_output=True, text=True, timeout=2 * PATIENCE)
    assert done.returncode == 0, done.stderr
    assert "\nweb-2: " in f"\n{done.stdout}"
    assert 'streamapt_key_score{key="web-2"}' in done.stdout
