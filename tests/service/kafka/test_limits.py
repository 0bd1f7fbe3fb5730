"""The daemon under the limits that `ulimit` sets."""

import resource
from pathlib import Path

import pytest

from tests.service.streams import scan, stream

pytestmark = pytest.mark.fresh_processes


def limit(copy, kind, value):
    resource.prlimit(copy.process.pid, kind, (value, value))


def test_one_copy_holds_256_partitions_with_1024_descriptors(deploy):
    deployment, records = deploy(256), stream(n_keys=20, steps=300)
    deployment.send(records)
    copy = deployment.start()
    limit(copy, resource.RLIMIT_NOFILE, 1024)
    for count in range(32, 257, 32):  # in stages, as all together can outlast one wait's patience
        copy.wait_for(lambda count=count: copy.log.count('"restored"') >= count, "the restores")
    deployment.wait_until_consumed(copy.wait_until_running(256))
    assert deployment.alerts() == scan(records) != []
    assert len(list(Path(f"/proc/{copy.process.pid}/fd").iterdir())) < 256
    copy.terminate()
    with deployment.broker.admin() as admin:  # They would slow each restart of the broker.
        admin.delete_topics([deployment.topic, deployment.state_topic])


def test_running_out_of_descriptors_is_one_message(deploy):
    copy = deploy().start().wait_until_running(1)
    limit(copy, resource.RLIMIT_NOFILE, 8)
    assert "out of file descriptors; raise the limit" in copy.error()


def test_running_out_of_memory_is_one_message_and_loses_nothing(deploy):
    deployment, records = deploy(), stream(n_keys=2, steps=300)
    deployment.send(records)
    copy = deployment.consume()
    pages = int(Path(f"/proc/{copy.process.pid}/statm").read_text().split()[0])
    limit(copy, resource.RLIMIT_AS, pages * resource.getpagesize() + (50 << 20))
    deployment.send((f"new-{n}", 1) for n in range(15_000))
    assert "out of memory" in copy.error()

    deployment.consume("--max-keys=100")
    assert deployment.alerts() == scan(records) != []
