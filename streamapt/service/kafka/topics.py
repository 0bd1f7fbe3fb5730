"""Creating and checking the topics."""

import math
import threading
import time
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from kafka import KafkaAdminClient, errors
from kafka.admin import ConfigResource

from streamapt.service.errors import ServiceError
from streamapt.service.kafka import clients
from streamapt.service.kafka.fatal_errors import denied, needing
from streamapt.service.kafka.retention import Retention
from streamapt.service.kafka.settings import Settings

# No value that the daemon writes is longer, so each fits a broker's default limit of 1 MiB.
MAX_VALUE_BYTES = 512 * 1024
_MAX_MESSAGE_BYTES = MAX_VALUE_BYTES + 32 * 1024  # with its key, headers and framing
# What stands for the id of a topic on a broker that gives none, as before Kafka 2.8.
NO_ID = "None"

_OUTPUT_CONFIG = {"cleanup.policy": "delete", "max.message.bytes": str(1 << 20)}
# A restore reads all that is not yet compacted, and the newest segment never is. Keep it small.
_STATE_CONFIG = _OUTPUT_CONFIG | {
    "cleanup.policy": "compact",
    "segment.bytes": str(64 << 20),
    "segment.ms": str(3_600_000),
}


@dataclass(frozen=True)
class Input:
    """The input topic. Its `id` changes if it is deleted and created again."""

    id: str
    partitions: int
    retention: Retention
    compacted: bool


class Topics:
    """Lets the workers that start together share one `prepare_topics`."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._lock = settings, threading.Lock()
        self._latest: tuple[float, Input] | None = None

    def prepared_since(self, moment: float) -> Input:
        with self._lock:
            if self._latest is None or self._latest[0] < moment:
                self._latest = time.monotonic(), prepare_topics(self._settings)
            return self._latest[1]


def prepare_topics(settings: Settings) -> Input:
    """Create what is missing of the daemon's own topics, and refuse any that would lose data."""
    return clients.retry(lambda: _prepare(settings))  # The broker it asks may have just gone.


def _prepare(settings: Settings) -> Input:
    with clients.admin(settings) as admin:
        source = _describe(admin, settings.topic)
        if source is None:
            raise ServiceError(f"the input topic {settings.topic!r} does not exist")
        partitions = len(source["partitions"])
        # Each is as well replicated as the input, and so survives whatever the input survives.
        replicas = len(source["partitions"][0]["replica_nodes"])
        for name, config in (
            (settings.alerts_topic, _OUTPUT_CONFIG),
            (settings.dead_letter_topic, _OUTPUT_CONFIG),
            (settings.state_topic, _STATE_CONFIG),
        ):
            wanted = partitions if name == settings.state_topic else 1
            topic = _describe(admin, name) or _create(admin, name, wanted, replicas, config)
            _check_config(name, _config(admin, name), config["cleanup.policy"])
            if len(topic["partitions"]) < wanted:
                _grow(admin, name, wanted)
        config = _config(admin, settings.topic)
    return Input(
        id=str(source.get("topic_id") or NO_ID),
        partitions=partitions,
        retention=_retention(config),
        compacted="compact" in config["cleanup.policy"],
    )


def _retention(config: dict[str, str]) -> Retention:
    if "delete" not in config["cleanup.policy"]:
        return Retention()
    milliseconds, size = (
        limit if (limit := int(config.get(name) or -1)) >= 0 else math.inf
        for name in ("retention.ms", "retention.bytes")
    )
    return Retention(seconds=milliseconds / 1000, bytes=size)


def _describe(admin: KafkaAdminClient, name: str) -> dict[str, Any] | None:
    (topic,) = admin.describe_topics([name])
    error = errors.for_code(topic["error_code"])
    if error is errors.UnknownTopicOrPartitionError:
        return None
    if error is not errors.NoError:
        raise error(name)
    return topic


def _create(
    admin: KafkaAdminClient, name: str, partitions: int, replicas: int, config: dict[str, str]
) -> dict[str, Any]:
    request = {"num_partitions": partitions, "replication_factor": replicas, "configs": config}
    (outcome,) = admin.create_topics({name: request}, raise_errors=False)["topics"]
    error = errors.for_code(outcome["error_code"])
    if error is errors.TopicAuthorizationFailedError:
        raise denied(f"Create on the topic {name!r}, or create it")
    if error not in (errors.NoError, errors.TopicAlreadyExistsError):  # by another copy
        reason = outcome.get("error_message") or error.__name__
        raise ServiceError(f"cannot create the topic {name!r}: {reason}")
    return _await_partitions(admin, name, 1)


def _grow(admin: KafkaAdminClient, name: str, partitions: int) -> None:
    # The error means that another worker was quicker.
    with needing("Alter", name), suppress(errors.InvalidPartitionsError):
        admin.create_partitions({name: partitions})
    _await_partitions(admin, name, partitions)


def _await_partitions(admin: KafkaAdminClient, name: str, partitions: int) -> dict[str, Any]:
    def describe() -> dict[str, Any]:
        topic = _describe(admin, name)
        if topic is None or len(topic["partitions"]) < partitions:
            raise errors.KafkaTimeoutError(f"the topic {name!r} is not ready")
        return topic

    return clients.retry(describe)


def _config(admin: KafkaAdminClient, name: str) -> dict[str, str]:
    def describe() -> dict[str, str]:
        described = admin.describe_configs([ConfigResource("topic", name)], config_filter="all")
        if entries := described["topic"][name]:
            return {key: entry["value"] for key, entry in entries.items()}
        # The client drops the error code. Either access is denied, or the topic is too new.
        allowed = (_describe(admin, name) or {}).get("authorized_operations")
        if allowed and "DESCRIBE_CONFIGS" not in allowed:
            raise denied(f"DescribeConfigs on the topic {name!r}")
        raise errors.KafkaTimeoutError(
            f"cannot read the configuration of {name!r}; allow DescribeConfigs"
        )

    return clients.retry(describe)


def _check_config(name: str, config: dict[str, str], policy: str) -> None:
    if config["cleanup.policy"] != policy:
        raise ServiceError(
            f"the topic {name!r} has cleanup.policy={config['cleanup.policy']}, which would lose "
            f"records; it needs cleanup.policy={policy}"
        )
    if int(config["max.message.bytes"]) < _MAX_MESSAGE_BYTES:
        raise ServiceError(
            f"the topic {name!r} has max.message.bytes={config['max.message.bytes']}; "
            f"it needs at least {_MAX_MESSAGE_BYTES}"
        )
