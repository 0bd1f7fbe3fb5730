"""kafka-python's clients, with every default that matters set, and their errors explained."""

import logging
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

from kafka import KafkaAdminClient, KafkaConsumer, KafkaProducer, TopicPartition, errors
from kafka.cluster import ClusterMetadata
from kafka.consumer.fetcher import ConsumerRecord
from kafka.net.compat import KafkaNetClient

from streamapt.service.errors import ServiceError
from streamapt.service.kafka.headers import tolerate_any_header_name
from streamapt.service.kafka.settings import Settings

CONNECT_TIMEOUT = 10
BATCH = 500


def admin(settings: Settings) -> closing[KafkaAdminClient]:
    return closing(_connect(KafkaAdminClient, settings))


@contextmanager
def consumer(settings: Settings, **config: Any) -> Iterator[KafkaConsumer]:
    """A consumer of bytes that never commits, and never skips records of its own accord."""
    config = {
        "enable_auto_commit": False,
        "auto_offset_reset": "none",
        "isolation_level": "read_committed",
        "allow_auto_create_topics": False,
        "metrics_enabled": False,
        **config,
    }
    tolerate_any_header_name()
    client = _connect(KafkaConsumer, settings, **config)
    try:
        yield client
    finally:
        client.close(autocommit=False, timeout_ms=2000)


@contextmanager
def producer(settings: Settings, **config: Any) -> Iterator[KafkaProducer]:
    """A producer that drops whatever is unsent when the block ends."""
    client = _connect(
        KafkaProducer, settings, allow_auto_create_topics=False, metrics_enabled=False, **config
    )
    # Its exit hook would wait for a broker that is away, and then print a traceback.
    client._unregister_cleanup()
    try:
        yield client
    finally:
        try:
            client.close(timeout=0)
        except errors.KafkaTimeoutError:
            # With unsent records, close() raises before it stops the thread that retries them.
            client._sender.force_close()
            client._closed = True


def poll(
    client: KafkaConsumer, partition: TopicPartition, position: int
) -> tuple[list[ConsumerRecord], int]:
    """The next messages, if any come within a moment, and the position after them.

    The position also moves past what yields no message: transaction markers and aborted records.
    """
    try:
        batch = client.poll(timeout_ms=100, max_records=BATCH).get(partition, [])
        if batch:
            return batch, batch[-1].offset + 1
        return batch, client.position(partition, timeout_ms=100) or position
    except errors.RetriableError:
        # A broker is away, which is no reason for a restore. The poll may have moved on, though.
        client.seek(partition, position)
        time.sleep(0.1)
        return [], position


def keep_joining(member: KafkaConsumer) -> None:
    """Make the next poll finish a join that is under way.

    If new metadata prompted the join and a poll times out during it, the client forgets that it
    was joining, and stays out of the group for good.
    """
    member._coordinator.request_rejoin()


def fresh_metadata(client: KafkaProducer) -> ClusterMetadata:
    """What a broker says now of the topics that the producer has used or asked about."""
    answered = threading.Event()
    update = client._metadata.request_update()
    update.add_both(lambda _: answered.set())
    client._sender.wakeup()
    if not answered.wait(CONNECT_TIMEOUT):
        raise errors.KafkaTimeoutError("no broker answers")
    if update.failed():
        raise update.exception
    return client._metadata


def add_to_transaction(client: KafkaProducer, partitions: Iterable[TopicPartition]) -> None:
    """Have the open transaction's marker go to `partitions`, without sending them a record."""
    manager = client._transaction_manager
    with manager._lock:
        for partition in partitions:
            manager.maybe_add_partition_to_transaction(partition)
        request = manager._add_partitions_to_transaction_handler()
        manager._enqueue_request(request)
    client._sender.wakeup()
    request.result.wait()


class _Network(KafkaNetClient):
    """The client's network layer, mended for when a broker is away."""

    def poll(self, timeout_ms: float | None = None, future: object = None) -> Any:
        # While a leader is missing, a producer's requests for metadata wake it at once, and it
        # would spin on a whole core.
        cluster = self.cluster
        if cluster.need_update and any(
            cluster.available_partitions_for_topic(topic) != cluster.partitions_for_topic(topic)
            for topic in cluster.topics()
        ):
            time.sleep(0.01)
        return super().poll(timeout_ms, future)

    def await_ready(self, node_id: object, timeout_ms: float = 30_000) -> bool:
        """False if the broker cannot be reached, on which a producer retries its request.

        The client's own method raises instead. The producer then drops the request, and its
        transaction hangs even when the broker is back.
        """
        try:
            return super().await_ready(node_id, timeout_ms)
        except errors.KafkaConnectionError:
            return False


def _connect(kind: type, settings: Settings, **config: Any) -> Any:
    # A constructor that finds no broker leaves its I/O thread and sockets behind, which would add
    # up during an outage.
    with ExitStack() as on_failure:

        def network(**options: Any) -> KafkaNetClient:
            return on_failure.enter_context(closing(_Network(**options)))

        client = kind(**_connection(settings), **config, kafka_client=network)
        on_failure.pop_all()
        return client


def _connection(settings: Settings) -> dict[str, Any]:
    protocol = "SSL" if settings.tls else "PLAINTEXT"
    config = {
        "bootstrap_servers": list(settings.brokers),
        "client_id": "streamapt",
        "bootstrap_timeout_ms": CONNECT_TIMEOUT * 1000,
        "reconnect_backoff_max_ms": 2000,
        # To notice new partitions, and brokers that are back: a client never bootstraps again, so
        # it is stranded if all those that it knows of go away.
        "metadata_max_age_ms": 10_000,
        "security_protocol": protocol,
        "ssl_context": settings.tls,
    }
    if settings.sasl:
        config |= {
            "security_protocol": f"SASL_{protocol}",
            "sasl_mechanism": settings.sasl.mechanism,
            "sasl_plain_username": settings.sasl.username,
            "sasl_plain_password": settings.sasl.password,
        }
    return config


@contextmanager
def refusals_are_fatal(settings: Settings) -> Iterator[None]:
    """Turn the errors that no retry can cure into a `ServiceError`."""
    try:
        yield
    except errors.SaslAuthenticationFailedError as error:
        raise _login_refused(settings) from error
    except errors.AuthorizationError as error:
        raise ServiceError(f"the broker denied access: {error}") from error
    except errors.InvalidSessionTimeoutError as error:
        raise ServiceError(
            f"the broker does not allow a --session-timeout of {settings.session_timeout:g} s; "
            "see its group.min.session.timeout.ms and group.max.session.timeout.ms"
        ) from error
    except errors.InconsistentGroupProtocolError as error:
        raise ServiceError(
            f"another application is using the group {settings.group!r}; choose another --group"
        ) from error


def check_connection(settings: Settings) -> None:
    """Raise a `ServiceError` that says why, if no broker lets a client in."""
    # The client reports every failure to connect as a timeout, and only logs the cause.
    causes: list[str] = []

    def note_cause(record: logging.LogRecord) -> bool:
        if isinstance(record.args, tuple):
            causes.extend(str(arg) for arg in record.args if isinstance(arg, Exception))
        return True

    logger = logging.getLogger("kafka.net.manager")
    logger.addFilter(note_cause)
    try:
        with refusals_are_fatal(settings), admin(settings):
            pass
    except errors.KafkaError as error:
        cause = causes[0] if causes else str(error)
        # A broker hangs up as it refuses a login, and the client then often drops the answer.
        if settings.sasl and ("socket disconnected" in cause or "SaslAuthentication" in cause):
            raise _login_refused(settings) from error
        raise ServiceError(
            f"cannot connect to Kafka at {','.join(settings.brokers)} ({cause}); "
            "check the address and the TLS and SASL options"
        ) from error
    finally:
        logger.removeFilter(note_cause)


def _login_refused(settings: Settings) -> ServiceError:
    user = settings.sasl.username if settings.sasl else None
    hint = "the password" if settings.tls else "the password, and whether the broker needs --tls"
    return ServiceError(f"authentication failed for user {user!r}; check {hint}")
