"""Client certificates, and the ACLs that docs/operations.md lists: no more and no fewer."""

import ssl
import uuid
from concurrent.futures import ThreadPoolExecutor

import pytest
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
)

from streamapt.service.errors import ServiceError
from streamapt.service.kafka.daemon import Daemon
from streamapt.service.kafka.fatal_errors import check_connection
from tests.service.authority import Authority
from tests.service.processes import PATIENCE
from tests.service.streams import scan, stream

OUTPUTS = ["alerts_topic", "dead_letter_topic", "state_topic"]
DOCUMENTED = [
    *(("Read", resource) for resource in ["topic", "state_topic", "group"]),
    *(("Write", resource) for resource in [*OUTPUTS, "transactions"]),
    *(("Create", resource) for resource in OUTPUTS),
    *(("DescribeConfigs", resource) for resource in ["topic", *OUTPUTS]),
]


def pattern(deployment, resource):
    if resource == "transactions":
        prefixed = ACLResourcePatternType.PREFIXED
        return ResourcePattern(ResourceType.TRANSACTIONAL_ID, f"{deployment.group}:", prefixed)
    kind = ResourceType.GROUP if resource == "group" else ResourceType.TOPIC
    return ResourcePattern(kind, getattr(deployment, resource))


def user_with(deployment, grants):
    """The options of a new user, known by a certificate and allowed just so much."""
    broker, user = deployment.broker, deployment.group
    acls = [
        ACL(
            f"User:CN={user}",
            "*",
            ACLOperation[operation.replace("Configs", "_Configs").upper()],
            ACLPermissionType.ALLOW,
            pattern(deployment, resource),
        )
        for operation, resource in grants
    ]
    with broker.admin() as admin:
        assert admin.create_acls(acls)["failed"] == []
    # The broker applies its metadata in order, so once it knows this topic it knows the ACLs.
    deployment.create_topic(f"granted-{uuid.uuid4()}", 1, {})
    return [f"--tls-ca={broker.certificate}", f"--tls-cert={broker.cluster.authority.issue(user)}"]


def refusal(deployment, options):
    """What ends a daemon, which runs in this process to save the time of a start."""
    daemon = Daemon(deployment.settings(*options, brokers=deployment.broker.mutual_address))
    with ThreadPoolExecutor(1) as pool:
        try:
            error = pool.submit(daemon.run).exception(PATIENCE)
        finally:
            daemon.stop()
    assert isinstance(error, ServiceError), error
    return str(error)


def test_a_client_certificate_and_the_documented_acls_suffice(deploy, broker):
    deployment, records = deploy(), stream(n_keys=2, steps=400)
    options = user_with(deployment, DOCUMENTED)
    for part in records[:400], [("bad", b"junk"), *records[400:]]:
        deployment.send(part)
        copy = deployment.consume(*options, brokers=broker.mutual_address)
        copy.wait_until_running(1).terminate()
        assert copy.events("going back to the last commit") == []
    assert deployment.alerts() == scan(records) != []
    assert len(deployment.read(deployment.dead_letter_topic)) == 1

    with broker.admin() as admin:
        admin.create_partitions({deployment.topic: 2})
    options = user_with(deployment, [("Read", "topic")])  # which waits for the broker's metadata
    assert f"Alter on the topic {deployment.state_topic!r}" in refusal(deployment, options)
    options = user_with(deployment, [("Alter", "state_topic")])
    deployment.start(*options, brokers=broker.mutual_address).wait_until_running(2)


@pytest.mark.parametrize(("operation", "resource"), DOCUMENTED)
def test_a_missing_acl_is_named(deploy, operation, resource):
    deployment = deploy()
    options = user_with(deployment, set(DOCUMENTED) - {(operation, resource)})
    message = refusal(deployment, options)
    assert f"allow this user {operation} on " in message
    assert repr(pattern(deployment, resource).resource_name) in message


@pytest.fixture
def strict_tls(monkeypatch):
    """The default context of Python 3.13 and later, on any version."""
    default = ssl.create_default_context

    def strict(**options):
        context = default(**options)
        context.verify_flags |= ssl.VERIFY_X509_STRICT | ssl.VERIFY_X509_PARTIAL_CHAIN
        return context

    monkeypatch.setattr(ssl, "create_default_context", strict)


@pytest.mark.usefixtures("strict_tls")
def test_a_plain_authority_is_trusted_and_chain_and_name_are_still_verified(
    deploy, broker, tmp_path, monkeypatch
):
    deployment, stranger = deploy(), Authority(tmp_path)
    trust, identity = user_with(deployment, [("Read", "topic")])

    def connect(*options, address=broker.mutual_address):
        check_connection(deployment.settings(*options, brokers=address))

    connect(trust, identity)
    monkeypatch.setattr("streamapt.service.kafka.clients.CONNECT_TIMEOUT", 2)
    with pytest.raises(ServiceError, match="certificate verify failed"):
        connect(f"--tls-ca={stranger.certificate}", identity)
    with pytest.raises(ServiceError, match="Hostname mismatch"):
        connect(trust, identity, address=broker.mutual_address.replace("127.0.0.1", "localhost"))
    with pytest.raises(ServiceError, match="check the address and the TLS"):
        connect(trust, f"--tls-cert={stranger.issue('stranger')}")
